//! Tests the HTML page of `report`: its access matrix, its links and its escaping.

use wicketgate_analysis::report::render;

use crate::parse;

/// The matrix's row for a path, with one character for each column: `#` is enough, `+` helps, `o`
/// makes no difference and `.` is empty.
fn marks(page: &str, path: &str) -> String {
    let row =
        page.lines().find(|line| line.contains("scope=\"row\"") && line.contains(&format!(">{path}</a>"))).unwrap();
    let mark = |cell: &str| [("full", '#'), ("partial", '+'), ("idle", 'o')].into_iter().find(|it| cell.contains(it.0));
    row.split("<td class=\"cell").skip(1).map(|cell| mark(cell).map_or('.', |it| it.1)).collect()
}

#[tokio::test]
async fn the_matrix_says_what_each_surface_and_grant_opens() {
    let page = render(&parse(include_str!("shop.gate"))).await.unwrap();
    // anyone, api, staff; clerk, manager; read, write
    assert_eq!(marks(&page, "/orders/{shop}"), ".+...+.");
    assert_eq!(marks(&page, "/refunds"), "..+.#..");
    assert_eq!(marks(&page, "/files/{name}"), ".#...oo");
    assert_eq!(marks(&page, "/stock"), ".++###.");
    let by_condition = include_str!("shop.gate").replace("with refund", "when manager in staff.roles");
    assert_eq!(marks(&render(&parse(&by_condition)).await.unwrap(), "/refunds"), "..+o#..");
}

#[tokio::test]
async fn every_link_leads_to_a_line_and_nothing_is_loaded() {
    let page = render(&parse(include_str!("../../../policies/holdyn.gate"))).await.unwrap();
    for link in page.split("href=\"").skip(1) {
        let id = link.split('"').next().unwrap().strip_prefix('#').unwrap();
        assert!(page.contains(&format!("id=\"{id}\"")), "{id}");
    }
    assert!(!page.contains("src=") && page.contains(">POST /portal/session</text>"));
}

#[tokio::test]
async fn a_policys_text_is_escaped() {
    let policy = r#"gate 1
policy p
# </div><script>alert(1)</script>
scope "<script>'&"
error odd 400 "<script>alert(\"2\")</script>"
surface api: api_key { from bearer; prefix "k_"; attributes { scopes: [scope] } }
route GET "/a'b&c" { allow api when query.q == "<script>" else odd }
test "<script>" { GET "/<script>" => 200 }"#;
    let page = render(&parse(policy)).await.unwrap();
    assert_eq!((page.matches("<script").count(), page.matches("</script").count()), (1, 1));
    assert!(page.contains("<td>&lt;script&gt;alert(&quot;2&quot;)&lt;/script&gt;</td>"));
    assert!(page.contains(">/a&#39;b&amp;c</a>"));
}

#[tokio::test]
async fn a_quoted_rule_has_no_comments() {
    let rule = "allow api # Any key.\n  # Or so.\n  when api.shop == \"#1  {api.id}\"";
    let policy = include_str!("shop.gate").replace("{ allow api }", &format!("{{\n{rule}\n}}"));
    let page = render(&parse(&policy)).await.unwrap();
    assert!(page.contains(">allow api when api.shop == &quot;#1  {api.id}&quot;</a>"));
}

#[tokio::test]
async fn the_matrix_follows_grants_into_conditions_and_second_surfaces() {
    let policy = r#"gate 1
policy p
secret k = env "K"
permission refund
role admin { refund }
role guest
surface u: jwt { from bearer; algorithm HS256; key k; claims { kind = "u", role: role, org: string } }
surface m: jwt { from header "X-M"; algorithm HS256; key k; claims { kind = "m", perms: [permission] } }
route GET "/" { allow RULE }"#;
    // anyone, u, m; admin, guest; refund
    let cases = [
        ("u with refund", ".+.#.#"),
        ("u when u.role != guest", ".+.#.o"),
        ("u when not (u.role in [admin])", ".+..#o"),
        ("u when refund in caller.permissions", ".+.#.+"),
        ("u when refund in permissions_of(u.role) and u.org == \"a\"", ".+.+.+"),
        ("u when u.role == admin or u.org == \"a\"", ".+.#oo"),
        ("m and u when u.role == admin", ".+++.o"),
        ("m when not (refund in m.perms)", "..+..."),
        ("anyone when true", "#....."),
    ];
    for (rule, expected) in cases {
        assert_eq!(marks(&render(&parse(&policy.replace("RULE", rule))).await.unwrap(), "/"), expected, "{rule}");
    }
}

#[tokio::test]
async fn no_lifetime_is_understated() {
    let provider = r#"provider { from bearer; issuer "https://id.example"; audience "a"; algorithms [RS256] }"#;
    let session = "session { from bearer; algorithm HS256; key k; refresh_lifetime 1d";
    let key = r#"api_key { from bearer; prefix "a_""#;
    let cases = [
        (format!("{key} }}"), "no limit set"),
        (format!("{key}; lifetime 1h }}"), "lifetime 1h only a default: a longer one can be issued"),
        (format!("{key}; lifetime 1h; max_lifetime 1d }}"), "lifetime 1h max_lifetime 1d "),
        (format!("{session} }}"), "lifetime 15m refresh_lifetime 1d can be refreshed without end"),
        (format!("{session}; max_age 7d }}"), "lifetime 15m refresh_lifetime 1d max_age 7d "),
        (provider.to_owned(), "leeway 5s as long as the provider says"),
    ];
    for (surface, expected) in cases {
        let page =
            render(&parse(&format!("gate 1\npolicy p\nsecret k = env \"K\"\nsurface s: {surface}"))).await.unwrap();
        let plain = page.replace("<code class=\"chip\">", "").replace("</code>", "");
        assert!(plain.contains(&format!("<td>{expected}</td>")), "{surface}");
    }
}

#[tokio::test]
async fn a_condition_and_a_hidden_character_are_shown() {
    let text = r#"gate 1
policy p
error no 403 "a\u{202e}b"
route GET "/a" { allow anyone }
route GET "/b" { allow anyone when query.a == "b" else no }"#;
    let page = render(&parse(text)).await.unwrap();
    assert!(page.contains("1, and 1 on a condition") && !page.contains('\u{202e}'));
}
