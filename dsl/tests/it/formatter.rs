//! Tests of the formatter's output.

use wicketgate_dsl::format;

const UNTIDY: &str = r#"

# Heading
gate   1
scope a:read ,read-only,
b


surface s:jwt{from bearer;claims{sub:string ?,kind="a  b",n:[ int ]at "x" . "y"}}
route GET"/{a}"{

	# Why.
allow s with a:read,
b
        when(s.n-1)>-1 and
 not(length (s.sub)==1)   # Trailing.

}
flow POST "/" { allow s
let a=match s.sub{
"a","b"->{x:1}
else->do{
{ }
}
}
if true{
log{list:[{
a:"{ s.sub }"
}]}
}else{
# Nothing.
}
reply
}"#;

const TIDY: &str = r#"# Heading
gate 1
scope a:read, read-only,
  b

surface s: jwt { from bearer; claims { sub: string?, kind = "a  b", n: [int] at "x"."y" } }
route GET "/{a}" {
  # Why.
  allow s with a:read,
    b
    when (s.n - 1) > -1 and
    not (length(s.sub) == 1) # Trailing.
}
flow POST "/" { allow s
  let a = match s.sub {
    "a", "b" -> { x: 1 }
    else -> do {
      {}
    }
  }
  if true {
    log { list: [{
      a: "{ s.sub }"
    }] }
  } else {
    # Nothing.
  }
  reply
}
"#;

#[test]
fn spacing_is_set_and_comments_are_kept() {
    assert_eq!(format(UNTIDY).unwrap(), TIDY);
    assert_eq!(format(TIDY).unwrap(), TIDY);
}

#[test]
fn a_file_that_does_not_parse_is_left_alone() {
    assert_eq!(format("gate 1\nroute GET {}").unwrap_err()[0].code(), "syntax");
}
