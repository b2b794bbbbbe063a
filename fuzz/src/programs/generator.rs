//! Generates the source text of a policy with one flow, for the `programs` target. Expressions are
//! built from a table of templates for each type, so that most flows pass the type checker.

use crate::input::FuzzInput;

/// The flow's `body` declaration, which supplies run-time values of most types.
const BODY: &str = r#"body {
  n: int, s: string, maybe_n: int?, maybe_s: string?, maybe_b: bool?, texts: [string], maybe_texts: [string]?
  mode: "a" | "b", pair: { k: string, v: int? }?, any: json }"#;
/// How deeply expressions nest.
const DEPTH: usize = 3;

/// The grammar of expressions. Each entry has a type's letter, its leaf expressions and its
/// templates.
///
/// The letters are `B`ool, `I`nt, `S`tring, `D`uration, `T`ime, `L`ist of strings, `O`bject and
/// `J`SON. A lower-case letter is the optional form of that type.
///
/// In a template, `$` and a letter is an expression of that type, `$$` is one of the type being
/// generated, and `$*` is one of any type. `~` marks where a line may break, and `@` is the
/// variable of a `for`.
const TYPES: [(char, &[&str], &[&str]); 14] = [
    (
        'B',
        &["true", "false"],
        &[
            "not $B",
            "$B ~and $B",
            "$B or ~$B",
            "$I < $I",
            "$I >= $I",
            "$D <= $D",
            "$T > $T",
            "$S == ~$S",
            "$s == $S",
            "$I != $I",
            "$i == $I",
            "$s != none",
            "$j == none",
            "$L == $L",
            "$J == $S",
            "$J != $I",
            "$o == $O",
            "$S in $L",
            "$s in $L",
            "$J in $L",
            "starts_with($S, $S)",
            "ends_with($S,~$S)",
            "$b ?? $B",
        ],
    ),
    ('b', &["body.maybe_b"], &["$J as bool", "starts_with($s, $S)", "ends_with($S, $s)"]),
    (
        'I',
        &["1", "body.n", "0", "-2", "9223372036854775807"],
        &["$I + ~$I", "$I - $I", "length($S)", "length($L)", "in_seconds($D)", "in_seconds($T)", "$i ?? ~$I"],
    ),
    ('i', &["body.maybe_n", "body.pair.v"], &["$J as int", "length($s)", "length($l)", "$O.v", "first([$I, $I])"]),
    (
        'S',
        &["body.s", "path.id", "request.method", r#""a""#, r#""\u{e9} \{#\"""#, "body.mode"],
        &[
            "lower($S)",
            "sha256($S)",
            "to_base64url($S)",
            "join($L, $S)",
            "to_json($J)",
            "to_json($O)",
            "to_json($L)",
            r#""<{body.n}{body.s}>""#,
            "$s ?? $S",
            "$O.k",
        ],
    ),
    (
        's',
        &["body.maybe_s", "query.q", "body.pair.k", r#"header("X-None")"#],
        &[
            "first($L)",
            "first($l)",
            "origin($S)",
            "from_base64url($S)",
            "lower($s)",
            "$J as string",
            "$o.k",
            "to_json($j)",
            "join($l, $s)",
        ],
    ),
    ('D', &["1s", "500ms", "2d"], &["seconds($I)", "$D + $D", "$D - $D", "$T - $T"]),
    ('T', &["now"], &["$T + $D", "$D + $T", "$T - $D"]),
    (
        'L',
        &["body.texts", "[body.s]"],
        &[
            "[$S,~$S]",
            "$L + $L",
            "$l ?? $L",
            "$l ?? []",
            "[lower(@) ~for @ in $L]",
            "[$s for @ in $L if @ != $S]",
            "[from_base64url(@) for @ in $L]",
        ],
    ),
    ('l', &["body.maybe_texts"], &["$J as [string]", "[@ for @ in $l]"]),
    ('O', &["{ k: body.s, v: body.maybe_n }"], &["{~k: $S,~v: $i~}", "$o ?? $O"]),
    ('J', &["body.any", "null"], &["$j ?? $J", "$J ?? $*", "$* as json"]),
    ('o', &["body.pair"], &["$J as { k: string, v: int? }", "first([$O])"]),
    ('j', &["from_json(body.s)", "body.any.k"], &["from_json($S)", "$J.k", "$j.k", "first([$J])"]),
];
/// Templates that can produce any type.
const BRANCHES: [&str; 4] = [
    "if $B { $$ } else { $$ }",
    "if $B { $$ } else if $B { $$ } else { $$ }",
    r#"match body.mode { "a" -> $$; "b" -> $$ }"#,
    r#"match $s { "a", "YQ" -> $$; else -> $$ }"#,
];

struct Generator<'d, 'i> {
    input: &'d mut FuzzInput<'i>,
    /// The `let` names in scope, with their types.
    locals: Vec<(char, String)>,
    /// How many variable names have been generated.
    names: usize,
}

pub(super) fn policy(input: &mut FuzzInput<'_>) -> String {
    let block = Generator { input, locals: Vec::new(), names: 0 }.block(2, true);
    format!("gate 1\npolicy p\nerror no 409 \"No.\"\nflow POST \"/f/{{id}}\" {{\nallow anyone\n{BODY}\n{block}}}")
}

impl Generator<'_, '_> {
    fn any_type(&mut self) -> char {
        self.input.pick(&TYPES.map(|(letter, ..)| letter))
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("x{}", self.names)
    }

    /// Generates an expression that is almost always of type `wanted`.
    fn expr(&mut self, wanted: char, depth: usize) -> String {
        // An occasional wrong type tests the checker, which must reject the flow unless it is still
        // safe to run.
        let ty = if self.input.one_in(64) { self.any_type() } else { wanted };
        let (_, simple, forms) = TYPES.into_iter().find(|(letter, ..)| *letter == ty).unwrap();
        let form = match self.input.below(8) {
            3..=6 if depth > 0 => self.input.pick(forms),
            7 if depth > 0 => self.input.pick(&BRANCHES),
            _ => {
                let locals = self.locals.iter().filter(|(letter, _)| *letter == ty).map(|(_, name)| &**name);
                return self.input.pick(&simple.iter().copied().chain(locals).collect::<Vec<_>>()).to_owned();
            }
        };
        let text = self.fill(form, ty, depth - 1);
        if self.input.one_in(32) { text } else { format!("({text})") }
    }

    /// Expands a template from [`TYPES`]. `own` is the type that `$$` stands for.
    fn fill(&mut self, form: &str, own: char, depth: usize) -> String {
        let (mut text, item) = (String::new(), self.name());
        let mut letters = form.chars();
        while let Some(letter) = letters.next() {
            match letter {
                '$' => {
                    let ty = match letters.next().unwrap() {
                        '$' => own,
                        '*' => self.any_type(),
                        ty => ty,
                    };
                    text += &self.expr(ty, depth);
                }
                '~' => text += self.input.pick(&["", "", "\n", " # note\n\t"]),
                ' ' => text += self.input.pick(&[" ", " ", " ", "   "]),
                '@' => text += &item,
                other => text.push(other),
            }
        }
        text
    }

    /// Generates statements. If `ends` is true, the last one replies or fails.
    fn block(&mut self, depth: usize, ends: bool) -> String {
        let (mut text, outer) = (String::new(), self.locals.len());
        for _ in 0..self.input.below(depth + 2) {
            text += &self.statement(depth);
            text += self.input.pick(&["\n", "; ", "\n\n\n", " # note\n"]);
        }
        if ends {
            let last = self.input.pick(&["reply { a: $*, b: $* }", "reply { a: [$*] }", "fail no with { a: $* }"]);
            text += &self.fill(last, 'J', DEPTH);
        }
        self.locals.truncate(outer);
        text
    }

    fn statement(&mut self, depth: usize) -> String {
        let (name, optional) = (self.name(), self.input.pick(&['s', 'i', 'b', 'l', 'o', 'j']));
        let (ty, value) = match self.input.below(if depth == 0 { 4 } else { 7 }) {
            0 => {
                let ty = self.any_type();
                (ty, self.expr(ty, DEPTH))
            }
            1 => (optional.to_ascii_uppercase(), self.fill("$$ ~else no", optional, DEPTH)),
            2 => {
                let present = optional.to_ascii_uppercase();
                (present, format!("{} else {{ {} }}", self.expr(optional, DEPTH), self.expr(present, 1)))
            }
            3 => return self.fill("require $B ~else no", 'B', DEPTH),
            4 => return format!("if {} {}", self.expr('B', DEPTH), self.branch(depth)),
            5 => return format!("match body.mode {{ \"a\" -> do {}\nelse -> do {{ }} }}", self.branch(depth)),
            _ => {
                let value = self.expr(optional, DEPTH);
                self.locals.push((optional.to_ascii_uppercase(), name.clone()));
                let then = self.branch(depth);
                self.locals.pop();
                return format!("if let {name} = {value} {then} else {{ {} }}", self.block(0, false));
            }
        };
        self.locals.push((ty, name.clone()));
        // Functions propagate `none`, which would hide a value that is absent although its type is
        // not optional. These operations fail on such a value.
        let uses = match ty {
            'S' | 'I' => format!("; let {} = \"{{{name}}}\"", self.name()),
            'L' => format!("; let {} = {name} + {name}", self.name()),
            'B' => format!("; let {} = not {name}", self.name()),
            _ => String::new(),
        };
        format!("let {name} = {value}{uses}")
    }

    fn branch(&mut self, depth: usize) -> String {
        let ends = self.input.one_in(2);
        format!("{{ {} }}", self.block(depth - 1, ends))
    }
}
