use wicketgate_analysis::report::render;

use crate::parse;

/// The marks in the row of a path, one character for each column.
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
    assert_eq!(marks(&render(&parse(&by_condition)).await.unwrap(), "/refunds"), "..+o+..");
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
async fn a_policys_text_stays_text() {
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
