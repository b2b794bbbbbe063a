//! `allow` lines.

use super::Checker;
use super::frame::Presence;
use crate::checked::{Allow, Component, ComponentId, Consulted, GrantId, GrantKind};
use crate::code::Code;
use crate::syntax::ast::{self, Name, StatementKind};
use crate::{Class, Span};

impl<'a> Checker<'a> {
    /// Checks the lines, and leaves the frame as the rest of the endpoint finds it.
    pub(super) fn allows(&mut self, endpoint: &'a ast::Endpoint) -> Vec<Allow> {
        let mut allows: Vec<Allow> = Vec::new();
        let mut is_unsure = false;
        for statement in &endpoint.block.value {
            let StatementKind::Allow(written) = &statement.value else { continue };
            if !self.afford(allows.len(), statement.span) {
                break;
            }
            let allow = self.allow(written, statement.span);
            is_unsure |= self.frame.is_unsure;
            if let Some(earlier) = allows.iter().find(|earlier| covers(earlier, &allow)).filter(|_| !is_unsure) {
                let message = format!("line {} already allows every request that this line would", earlier.span.line);
                self.report(Code::Unreachable, allow.span, message, "put the narrower line first, or remove one");
            } else if let Some((taker, line)) = self.taken_earlier(&allows, &allow).filter(|_| !is_unsure) {
                let message = format!("line {line} makes `{taker}` the caller, so this line is always passed over");
                let help = format!("put this line first, or name `{taker}` first on it");
                self.report(Code::Unreachable, allow.span, message, help);
            }
            allows.push(allow);
        }
        if allows.is_empty() {
            is_unsure = true;
            let help = "add `allow SURFACE`, or `allow anyone` if it is public";
            self.report(Code::NoAllow, endpoint.path.span, "this endpoint has no `allow` line", help);
        }
        let with_caller = allows.iter().filter(|allow| allow.consulted.caller.is_some()).count();
        let lines: Vec<&[ComponentId]> = allows.iter().map(|allow| allow.surfaces.as_slice()).collect();
        self.frame.admit(&lines, with_caller == allows.len());
        if (1..allows.len()).contains(&with_caller) {
            self.frame.caller = Presence::Sometimes;
        }
        self.frame.is_unsure = is_unsure;
        self.frame.progress.proved = is_unsure || with_caller == allows.len();
        allows
    }

    fn caller_of(&self, consulted: &Consulted) -> Option<&Component> {
        self.policy.components.get(consulted.caller?)
    }

    /// A surface of `later` that is the caller of an earlier line, before any line for `later`'s own caller.
    fn taken_earlier(&self, earlier: &[Allow], later: &Allow) -> Option<(String, u32)> {
        let own = &self.caller_of(&later.consulted)?.name;
        let callers = earlier.iter().filter_map(|line| Some((&self.caller_of(&line.consulted)?.name, line.span.line)));
        let is_needed = |name: &String| {
            later.surfaces.iter().filter_map(|id| self.policy.components.get(*id)).any(|surface| surface.name == *name)
        };
        let (name, line) = { callers }.find(|(name, _)| is_needed(name))?;
        (name != own).then(|| (name.clone(), line))
    }

    fn allow(&mut self, written: &'a ast::Allow, span: Span) -> Allow {
        self.distinct("surface", &written.surfaces);
        self.distinct("name", &written.grants);
        let surfaces: Vec<ComponentId> = written.surfaces.iter().filter_map(|name| self.surface(name)).collect();
        self.frame.is_unsure =
            surfaces.len() < written.surfaces.len() || surfaces.iter().any(|id| self.broken.contains(id));
        let consulted = Consulted::new(&surfaces, &self.policy.components);
        self.frame.admit(&[&surfaces], consulted.caller.is_some());

        if let Some((first, second)) = self.rivals(&surfaces).filter(|_| !self.frame.is_unsure) {
            let message = format!("no request can carry both `{first}` and `{second}`, which have one source");
            self.report(Code::ImpossibleAllow, span, message, "to accept either, give each its own `allow` line");
        }

        let mut grants = Vec::new();
        for name in &written.grants {
            let Some(grant) = self.grant(name, None) else { continue };
            if let Some((message, help)) = self.why_not_held(&consulted, grant).filter(|_| !self.frame.is_unsure) {
                self.report(Code::ImpossibleAllow, name.span, message, help);
            }
            grants.push(grant);
        }
        self.frame.is_unsure |= grants.len() < written.grants.len();
        let condition = written.condition.as_ref().map(|condition| self.guard(condition));
        let error = written.error.as_ref().and_then(|code| {
            if written.grants.is_empty() && condition.is_none() {
                let help = "`else` answers a failed `with` or `when`; for a bad credential, use `on` in the surface";
                self.report(Code::Unreachable, code.span, "this error can never be given", help);
            }
            self.error(code)
        });
        Allow { surfaces, consulted, grants, condition, error, span }
    }

    fn surface(&mut self, name: &Name) -> Option<ComponentId> {
        let word = &name.value;
        let found = self.components.get(word.as_str()).and_then(|&id| Some((id, self.policy.components.get(id)?)));
        let Some((id, component)) = found else {
            let mut known = self.component_names(|component| component.class == Class::Surface);
            known.push("anyone");
            self.unknown(Code::UnknownName, "surface", name, &known);
            return None;
        };
        let (message, help) = if self.broken.contains(&id) {
            return Some(id);
        } else if component.class != Class::Surface {
            let message = format!("`{word}` is a {}, not a surface", component.class.keyword());
            (message, "only a surface checks a request's credential".to_owned())
        } else if component.options.sources.is_empty() {
            (format!("no request can carry a credential of `{word}`"), format!("give `{word}` a `from` line"))
        } else {
            return Some(id);
        };
        self.report(Code::ImpossibleAllow, name.span, message, help);
        None
    }

    /// Two of the surfaces whose only source is the same.
    fn rivals(&self, surfaces: &[ComponentId]) -> Option<(&str, &str)> {
        let named = || surfaces.iter().filter_map(|id| self.policy.components.get(*id));
        named().enumerate().find_map(|(position, later)| {
            let earlier = named().take(position).find(|earlier| earlier.shares_its_only_source_with(later))?;
            (earlier.name != later.name).then_some((&*earlier.name, &*later.name))
        })
    }

    fn why_not_held(&self, consulted: &Consulted, id: GrantId) -> Option<(String, String)> {
        let grant = self.policy.grants.get(id)?;
        let (name, kind) = (&grant.name, grant.kind.keyword());
        let Some(caller) = self.caller_of(consulted) else {
            let help = "name a surface that identifies someone, or remove `with`";
            return Some((format!("this line has no caller to hold `{name}`"), help.to_owned()));
        };
        let by_roles = caller.carries(GrantKind::Role);
        let by_scopes = caller.carries(GrantKind::Scope) && !self.listed.by_scopes.is_empty();
        let is_permission = grant.kind == GrantKind::Permission;
        let help = if is_permission && by_scopes && !self.listed.by_scopes.contains(&id) {
            "its scopes bound its permissions, and no scope lists this one".to_owned()
        } else if caller.carries(grant.kind) {
            return None;
        } else if is_permission && by_roles {
            if self.listed.by_roles.contains(&id) {
                return None;
            }
            "its permissions come from its roles, and no role lists this one".to_owned()
        } else if is_permission && by_scopes {
            return None;
        } else {
            format!("give it a field of type `{kind}` or `[{kind}]`")
        };
        Some((format!("no credential of `{}` can hold the {kind} `{name}`", caller.name), help))
    }
}

/// Whether `earlier` lets in all that `later` would.
fn covers(earlier: &Allow, later: &Allow) -> bool {
    (earlier.condition.is_none() || earlier.condition == later.condition && earlier.surfaces == later.surfaces)
        && (earlier.surfaces.is_empty() && earlier.grants.is_empty() || earlier.surfaces == later.surfaces)
        && earlier.grants.iter().all(|grant| later.grants.contains(grant))
}
