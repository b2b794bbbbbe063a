//! Draws the report's diagram of credential exchanges, as SVG.
//!
//! The diagram has three columns, called lanes: what a client presents, the flow that it calls, and
//! the credentials that the flow issues. All sizes are in pixels.

use wicketgate_dsl::checked::{Endpoint, Policy, walk};
use wicketgate_dsl::{Class, Effect, Type};

use super::markup::{Markup, html};
use crate::lookup::surfaces_of;

const ROW: usize = 44;
const TOP: usize = 34;
const BOX_HEIGHT: usize = 30;
const GAP: usize = 110;
/// Slightly more than the width of one character in the diagram's monospace font.
const CHARACTER: usize = 8;

/// One box in the diagram.
#[derive(Clone, PartialEq)]
struct Node {
    label: String,
    /// The line of the policy that the box links to, or 0 for no link.
    line: u32,
    /// The CSS class.
    class: &'static str,
}

/// A flow that issues credentials, with what the client presents to it.
struct CredentialExchange {
    presented: Vec<Node>,
    flow: Node,
    issued: Vec<Node>,
}

/// One column of boxes.
struct Lane {
    nodes: Vec<Node>,
    left: usize,
    width: usize,
    height: usize,
}

/// Describes the endpoint's exchange, or returns `None` if it issues no credential.
fn exchange(policy: &Policy, endpoint: &Endpoint) -> Option<CredentialExchange> {
    let node = |it: &wicketgate_dsl::checked::Component| match it.class {
        Class::Surface => Node { label: it.name.clone(), line: it.span.line, class: "surface" },
        Class::Service => Node { label: it.name.clone(), line: it.span.line, class: "proof" },
        _ => Node { label: format!("a new {}", it.name), line: it.span.line, class: "open" },
    };
    let steps: Vec<_> =
        walk::flow_actions(endpoint).into_iter().filter_map(|action| walk::step(policy, action)).collect();
    let issuing = steps
        .iter()
        .filter(|(it, step)| it.class == Class::Surface && step.output.contains(&|ty| *ty == Type::Credential));
    let issued = distinct(issuing.map(|(it, _)| node(it)));
    let presented = endpoint.allows.iter().flat_map(|allow| surfaces_of(policy, allow)).map(|(_, it)| node(it));
    let mut presented = distinct(
        presented.chain(steps.iter().filter(|(_, step)| step.effect == Effect::Proves).map(|(it, _)| node(it))),
    );
    // A step that creates a principal also authenticates it. Show that only if the client presents
    // nothing else.
    if presented.iter().any(|node| node.class != "open") {
        presented.retain(|node| node.class != "open");
    }
    if presented.is_empty() {
        presented.push(Node { label: "anyone".to_owned(), line: 0, class: "open" });
    }
    let label = format!("{} {}", endpoint.method.as_deref().unwrap_or("ANY"), endpoint.path);
    (!issued.is_empty()).then_some(CredentialExchange {
        presented,
        flow: Node { label, line: endpoint.span.line, class: "flow" },
        issued,
    })
}

/// Removes duplicates, and keeps the order.
fn distinct(nodes: impl Iterator<Item = Node>) -> Vec<Node> {
    nodes.fold(Vec::new(), |mut seen, node| {
        seen.extend((!seen.contains(&node)).then_some(node));
        seen
    })
}

impl Lane {
    fn new(nodes: Vec<Node>, left: usize, height: usize) -> Self {
        let longest = nodes.iter().map(|node| node.label.chars().count()).max().unwrap_or(0);
        Self { width: longest.max(14) * CHARACTER + 24, nodes, left, height }
    }

    fn right(&self) -> usize {
        self.left + self.width
    }

    /// The vertical centre of a box. Boxes are spread evenly over the lane's height.
    fn middle_of(&self, node: &Node) -> usize {
        let position = self.nodes.iter().position(|other| other == node).unwrap_or(0);
        TOP + self.height * (2 * position + 1) / (2 * self.nodes.len().max(1))
    }

    /// A curved arrow from a box in this lane to a box in the next.
    fn arrow(&self, from: &Node, next: &Lane, to: &Node) -> Markup {
        let (start, end, bend) = (self.middle_of(from), next.middle_of(to), self.right() + GAP / 2);
        html!(
            "<path class=\"edge\" d=\"M{} {}C{} {} {} {} {} {}h8\"/>",
            self.right(),
            start,
            bend,
            start,
            bend,
            end,
            next.left - 10,
            end
        )
    }

    fn draw(&self, heading: &str) -> Markup {
        let centre = self.left + self.width / 2;
        let boxes = self.nodes.iter().map(|node| {
            let middle = self.middle_of(node);
            let drawn = html!(
                "<rect class=\"{}\" x=\"{}\" y=\"{}\" width=\"{}\" height=\"{}\" rx=\"6\"/><text x=\"{}\" y=\"{}\">{}</text>",
                node.class, self.left, middle - BOX_HEIGHT / 2, self.width, BOX_HEIGHT, centre, middle + 4, node.label,
            );
            if node.line == 0 { drawn } else { html!("<a href=\"#L{}\">{}</a>", node.line, drawn) }
        });
        html!("<text class=\"lane\" x=\"{}\" y=\"20\">{}</text>{}\n", centre, heading, boxes.collect::<Markup>())
    }
}

/// The whole diagram, or a note if no flow issues a credential.
pub(super) fn diagram(policy: &Policy) -> Markup {
    let exchanges: Vec<CredentialExchange> =
        policy.endpoints.iter().filter_map(|endpoint| exchange(policy, endpoint)).collect();
    if exchanges.is_empty() {
        return html!("<p class=\"none\">No flow issues a credential.</p>");
    }
    let presented = distinct(exchanges.iter().flat_map(|it| it.presented.clone()));
    let issued = distinct(exchanges.iter().flat_map(|it| it.issued.clone()));
    let height = ROW * exchanges.len().max(presented.len()).max(issued.len());
    let presented = Lane::new(presented, 16, height);
    let flows = Lane::new(exchanges.iter().map(|it| it.flow.clone()).collect(), presented.right() + GAP, height);
    let issued = Lane::new(issued, flows.right() + GAP, height);
    let arrows = exchanges.iter().flat_map(|it| {
        let inward = it.presented.iter().map(|node| presented.arrow(node, &flows, &it.flow));
        inward.chain(it.issued.iter().map(|node| flows.arrow(&it.flow, &issued, node)))
    });
    html!(
        "<p>A flow's <code>allow</code> lines and proofs may be alternatives or all be needed. Each box links to its lines.</p>\
         <div class=\"frame\"><svg width=\"{}\" height=\"{}\" role=\"group\" aria-label=\"Credential exchanges\">\
         <marker id=\"tip\" viewBox=\"0 0 8 8\" refX=\"7\" refY=\"4\" markerWidth=\"6\" markerHeight=\"6\"><path d=\"M0 0L8 4L0 8z\"/></marker>\
         {}\n{}{}{}</svg></div>",
        issued.right() + 16,
        TOP + height + 8,
        arrows.collect::<Markup>(),
        presented.draw("Presents"),
        flows.draw("To the flow"),
        issued.draw("And gets"),
    )
}
