//! What names mean in expressions, and their members.

use super::frame::{Local, Place, Presence};
use super::typing::{Typed, plain};
use super::{Checker, grants, paths};
use crate::checked::{CallerField, ComponentId, Expr, RequestField, Segment, Slot, Stage};
use crate::code::Code;
use crate::syntax::ast::{self, ExprKind, Name};
use crate::{Class, Constant, Field, Span, Type, suggest};

pub(super) const BUILT_IN_NAMES: [&str; 7] = ["body", "caller", "error", "now", "path", "query", "request"];

const REQUEST: [(&str, RequestField); 6] = [
    ("id", RequestField::Id),
    ("ip", RequestField::Ip),
    ("method", RequestField::Method),
    ("path", RequestField::Path),
    ("path_sha256", RequestField::PathSha256),
    ("body_sha256", RequestField::BodySha256),
];

const CALLER: [(&str, CallerField); 8] = [
    ("surface", CallerField::Surface),
    ("subject", CallerField::Subject),
    ("account", CallerField::Account),
    ("tenant", CallerField::Tenant),
    ("actor", CallerField::Actor),
    ("roles", CallerField::Roles),
    ("scopes", CallerField::Scopes),
    ("permissions", CallerField::Permissions),
];

/// Words that are never read as a name where a value stands.
pub(super) fn is_keyword(word: &str) -> bool {
    const WORDS: &str = "true false none null not and or in as if else match for with when";
    WORDS.split(' ').any(|keyword| keyword == word)
}

impl<'a> Checker<'a> {
    /// Gives a value a name for the rest of the block.
    pub(super) fn bind(&mut self, name: &'a Name, ty: Type) -> Slot {
        self.refuse_taken_name(name);
        let slot = self.frame.new_slot();
        self.frame.locals.push(Local { name: &name.value, slot, ty, span: name.span, is_read: false.into() });
        slot
    }

    fn refuse_taken_name(&mut self, name: &Name) {
        let word = name.value.as_str();
        if !self.afford(self.frame.locals.len() / 16, name.span) {
            return;
        }
        let mut siblings = self.frame.locals.iter().skip(self.frame.block_start);
        if let Some(first) = siblings.find(|local| local.name == word) {
            return self.duplicate(&format!("the name `{word}`"), name.span, first.span);
        }
        // Hiding one of these could change who gets in without the reader noticing. Tests decide nothing.
        let hidden = match self.grant_named(word) {
            _ if is_keyword(word) || word == "now" => "built-in name",
            _ if self.frame.is_rehearsal() => return,
            _ if matches!(word, "body" | "caller" | "request") => "built-in name",
            _ if self.settings.contains_key(word) => "setting",
            _ if self.surface_named(word).is_some() => "surface",
            Some(grant) => grant.kind.keyword(),
            None => return,
        };
        self.report(Code::Duplicate, name.span, format!("`{word}` is a {hidden} already"), "choose another name");
    }

    fn surface_named(&self, name: &str) -> Option<ComponentId> {
        let id = *self.components.get(name)?;
        (self.policy.components.get(id)?.class == Class::Surface).then_some(id)
    }

    /// The type as the current place sees it.
    pub(super) fn seen_here(&self, ty: &Type) -> Type {
        if self.frame.is_rehearsal() { plain(ty) } else { ty.clone() }
    }

    pub(super) fn name(&mut self, name: &str, span: Span) -> Typed {
        if !self.afford(self.frame.locals.len() / 16, span) {
            return Typed::faulty();
        }
        if let Some(local) = self.frame.local(name) {
            local.is_read.set(true);
            let found = Typed { expr: Expr::Local(local.slot), ty: local.ty.clone() };
            if local.slot == 0 {
                self.frame.needs(Stage::BodyRead);
            }
            return found;
        }
        if let Some((position, ty)) = self.setting(name) {
            return Typed { expr: Expr::Constant(Constant::Setting(position)), ty: self.seen_here(&ty) };
        }
        if name == "now" && self.frame.place != Place::Surface {
            return Typed { expr: Expr::Now, ty: Type::Time };
        }
        let surface = self.surface_named(name);
        if let Some(grant) = self.grant_named(name) {
            // A routine's `admin != none` must not test the surface in one flow and the role in another.
            if surface.is_some() && !self.frame.is_rehearsal() {
                let message = format!("`{name}` is both a surface and a {}", grant.kind.keyword());
                let help =
                    format!("write `\"{name}\"` for the {}, or `{name}.FIELD` for the surface", grant.kind.keyword());
                self.report(Code::Duplicate, span, message, help);
                return Typed::faulty();
            }
            return Typed { expr: Expr::Constant(name.into()), ty: grants::type_of(grant.kind) };
        }
        match surface {
            Some(id) => self.identity(id, span, None),
            None => self.unknown_name(name, span),
        }
    }

    fn unknown_name(&mut self, name: &str, span: Span) -> Typed {
        let component = self.components.get(name).and_then(|id| self.policy.components.get(*id));
        let (code, message, help) = if self.sees_part(name) {
            (Code::Misplaced, format!("`{name}` is not a value"), format!("name a part of it: `{name}.NAME`"))
        } else if BUILT_IN_NAMES.contains(&name) {
            let help = match (name, self.frame.place) {
                ("error", _) => "only `render error` sees it",
                (_, Place::Endpoint) if !self.frame.running.is_empty() => "pass it to the routine as an argument",
                (_, Place::Endpoint) => "a flow's statements and limits see it, once it has `body { name: TYPE }`",
                (_, Place::Surface) => "`forward` and `log` see only their surface and settings",
                (_, Place::Render) => "`render error` sees `error`, `request`, `now` and settings",
                (_, Place::Sandbox | Place::Test) => "only routes and flows see the request",
            };
            (Code::Misplaced, format!("`{name}` is not known here"), help.to_owned())
        } else if let Some(component) = component {
            let message = format!("`{name}` is a {}, not a value", component.class.keyword());
            (Code::Misplaced, message, format!("use one of its steps: `let NAME = VERB {name} {{ }}`"))
        } else {
            let locals = self.frame.locals.iter().map(|local| local.name);
            let declared = self.settings.keys().chain(self.grants.keys()).chain(self.components.keys()).copied();
            let otherwise = if name.contains('-') {
                "to subtract, leave spaces around `-`"
            } else {
                "declare it, name it with `let`, or put text in quotes"
            };
            let words = ["true", "false", "none", "null", "reply"];
            let help = suggest::or_else(name, locals.chain(declared).chain(BUILT_IN_NAMES).chain(words), otherwise);
            (Code::UnknownName, format!("nothing is called `{name}` here"), help)
        };
        self.report(code, span, message, help);
        Typed::faulty()
    }

    /// Whether `name` is a part of the request that this place can see.
    fn sees_part(&self, name: &str) -> bool {
        matches!(
            (name, self.frame.place),
            ("request", Place::Render) | ("request" | "caller" | "path" | "query", Place::Endpoint)
        )
    }

    pub(super) fn member(&mut self, of: &'a ast::Expr, name: &Name) -> Typed {
        if let ExprKind::Name(owner) = &of.value
            && self.frame.local(owner).is_none()
        {
            if let Some(surface) = self.surface_named(owner) {
                return self.identity(surface, of.span, Some(name));
            }
            if self.sees_part(owner) {
                let part = match owner.as_str() {
                    "request" => self.request_field(name),
                    "caller" => self.caller_field(of.span, name),
                    "path" => self.path_parameter(name),
                    _ => Some(Typed { expr: Expr::Query(name.value.clone()), ty: Type::String.optional() }),
                };
                return part.unwrap_or_else(Typed::faulty);
            }
        }
        let owner = self.expr(of);
        let (position, ty) = match owner.ty.required() {
            // A member of `none` is `none`.
            Type::Never => return owner,
            Type::Json if self.frame.is_rehearsal() => (0, Type::Json),
            Type::Json => (0, Type::Json.optional()),
            Type::Map(value) => (0, Type::clone(value).optional()),
            Type::Object(fields) => match self.field_of(fields, name) {
                Some(found) => found,
                None => return Typed::faulty(),
            },
            other => {
                let message = format!("`{other}` has no member `{}`", name.value);
                let help = "only objects and `json` have members; for a list, see `first`, `length` and `for`";
                self.report(Code::UnknownField, name.span, message, help);
                return Typed::faulty();
            }
        };
        let is_optional = owner.ty.is_optional() && ty != Type::Never && *owner.ty.required() != Type::Json;
        let expr = Expr::Field { of: Box::new(owner.expr), name: name.value.clone(), position };
        Typed { expr, ty: if is_optional { ty.optional() } else { ty } }
    }

    fn field_of(&mut self, fields: &[Field], name: &Name) -> Option<(usize, Type)> {
        self.pick("member", name, fields.iter().enumerate().map(|(at, field)| (field.name.as_str(), (at, &field.ty))))
            .map(|(position, ty)| (position, ty.clone()))
    }

    fn pick<'n, T>(&mut self, what: &str, name: &Name, known: impl Iterator<Item = (&'n str, T)> + Clone) -> Option<T> {
        let found = known.clone().find(|(key, _)| *key == name.value);
        if found.is_none() {
            self.unknown(Code::UnknownField, what, name, &known.map(|(key, _)| key).collect::<Vec<&str>>());
        }
        found.map(|(_, value)| value)
    }

    fn identity(&mut self, id: ComponentId, span: Span, member: Option<&Name>) -> Typed {
        let Some(surface) = self.policy.components.get(id).filter(|_| !self.broken.contains(&id)) else {
            return Typed::faulty();
        };
        let (name, fields) = (surface.name.clone(), surface.interface.identity.clone());
        let presence = self.frame.presence(id);
        // A routine may serve flows with different surfaces.
        let is_shared = self.frame.place == Place::Endpoint && !self.frame.running.is_empty();
        if presence == Presence::Never && !is_shared {
            let help = match self.frame.place {
                _ if self.frame.is_unsure => return Typed::faulty(),
                Place::Endpoint => format!("name it on the `allow` line: `allow {name}`"),
                Place::Surface => "`forward` and `log` see only their own surface".to_owned(),
                _ => "only routes and flows see a request's credentials".to_owned(),
            };
            self.report(Code::Misplaced, span, format!("no credential of `{name}` has been checked here"), help);
            return Typed::faulty();
        }
        self.frame.needs(Stage::Admitted);
        let (expr, ty) = match member.map(|member| self.field_of(&fields, member)) {
            None => (Expr::WholeIdentity(id), Type::Object(fields)),
            Some(Some((position, ty))) => (Expr::Identity(id, position), ty),
            Some(None) => return Typed::faulty(),
        };
        self.present(expr, ty, presence)
    }

    fn present(&self, expr: Expr, ty: Type, presence: Presence) -> Typed {
        match presence {
            Presence::Always => Typed { expr, ty },
            _ if self.frame.is_unsure => Typed::faulty(),
            _ => Typed { expr, ty: ty.optional() },
        }
    }

    fn request_field(&mut self, name: &Name) -> Option<Typed> {
        let field = self.pick("member", name, REQUEST.into_iter())?;
        if field == RequestField::BodySha256 {
            if self.frame.place == Place::Render {
                let help = "a request can be refused before its body is read";
                self.report(Code::Misplaced, name.span, "`render error` cannot see the body", help);
            }
            self.frame.reads_body = true;
            self.frame.needs(Stage::BodyRead);
        }
        Some(Typed { expr: Expr::Request(field), ty: Type::String })
    }

    fn caller_field(&mut self, span: Span, name: &Name) -> Option<Typed> {
        let field = self.pick("member", name, CALLER.into_iter())?;
        if self.frame.caller == Presence::Never && self.frame.running.is_empty() && !self.frame.is_unsure {
            let help = "name a surface that identifies someone on the `allow` line";
            self.report(Code::Misplaced, span, "there is no caller here", help);
            return None;
        }
        self.frame.needs(Stage::Admitted);
        let ty = match field {
            CallerField::Surface => Type::String,
            CallerField::Subject | CallerField::Account | CallerField::Tenant | CallerField::Actor => {
                Type::String.optional()
            }
            CallerField::Roles => Type::Role.list(),
            CallerField::Scopes => Type::Scope.list(),
            CallerField::Permissions => Type::Permission.list(),
        };
        Some(self.present(Expr::Caller(field), ty, self.frame.caller))
    }

    fn path_parameter(&mut self, name: &Name) -> Option<Typed> {
        let segments = self.frame.segments.clone()?;
        let parameters = segments.iter().enumerate().filter_map(|(position, segment)| {
            let expr =
                if matches!(segment, Segment::Rest(_)) { Expr::PathRest(position) } else { Expr::Path(position) };
            Some((paths::parameter(segment)?, expr))
        });
        Some(Typed { expr: self.pick("path parameter", name, parameters)?, ty: Type::String })
    }
}
