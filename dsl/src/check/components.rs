//! Surfaces, services and models. Each has the position of its declaration; undeclared models follow.

use super::frame::{Frame, Place};
use super::headers::Direction;
use super::{Checker, options};
use crate::checked::{Component, ComponentId, Location};
use crate::code::Code;
use crate::syntax::ast::{self, MemberKind, Name};
use crate::{Class, Interface, KindSpec, Options, Source, Span, Type};

impl<'a> Checker<'a> {
    pub(super) fn declare_components(&mut self) {
        let (file, catalog) = (self.file, self.catalog);
        self.credential_headers.extend(["authorization", "proxy-authorization", "cookie"].map(str::to_owned));
        self.distinct("name", file.components.iter().map(|component| &component.name));
        let models = || catalog.kinds().iter().filter(|kind| kind.class == Class::Model);
        for written in &file.components {
            let name = &written.name;
            if written.class == Class::Surface {
                self.refuse_built_in_name(name);
                if let Some(first) = file.settings.iter().find(|setting| setting.name.value == name.value) {
                    self.duplicate(&format!("the name `{}`", name.value), name.span, first.span);
                }
            }
            if written.class != Class::Model && models().any(|model| model.name == name.value) {
                let message = format!("`{}` is the name of a model", name.value);
                self.report(Code::Duplicate, name.span, message, "choose another name");
            }
            let kind = self.kind(written);
            self.instantiate(&name.value, kind, written);
        }
        for model in models() {
            if !self.components.contains_key(model.name) {
                let name = || Name { value: model.name.to_owned(), span: Span { line: 1, ..Span::default() } };
                let options = self.options(&model.options, &[], &name());
                let interface = self.interface(model, &name(), &options, &[]);
                self.add(model.name, Some(model), Class::Model, options, interface, Span::default());
            }
        }
    }

    fn kind(&mut self, written: &ast::Component) -> Option<&'a KindSpec> {
        let kinds = self.catalog.kinds();
        let of_class = || kinds.iter().filter(|kind| kind.class == written.class);
        let name = &written.kind;
        let known: Vec<&str> = of_class().map(|kind| kind.name).collect();
        let found = of_class().find(|kind| kind.name == name.value);
        match (found, kinds.iter().find(|kind| kind.name == name.value)) {
            (Some(_), _) => {}
            (None, Some(other)) => {
                let message = format!("`{}` is not a kind of {}", name.value, written.class.keyword());
                self.report(
                    Code::UnknownKind,
                    name.span,
                    message,
                    format!("declare it with `{}`, or use one of: {}", other.class.keyword(), known.join(", ")),
                );
            }
            (None, None) => {
                self.unknown(Code::UnknownKind, &format!("{} kind", written.class.keyword()), name, &known);
            }
        }
        found
    }

    fn instantiate(&mut self, name: &'a str, kind: Option<&KindSpec>, written: &'a ast::Component) {
        let before = self.diagnostics.reports();
        let specified = kind.map(|kind| self.options(&kind.options, &written.members, &written.name));
        let mut options = specified.unwrap_or_default();
        options.sources = self.sources(written);
        // A kind may rely on its options having the types that it declared.
        let sound = kind.filter(|_| self.diagnostics.reports() == before && !has_unknown_type(&options));
        let interface = sound.and_then(|kind| self.interface(kind, &written.name, &options, &written.members));
        let interface = interface.filter(|interface| self.is_sound_identity(&interface.identity, &options, written));
        self.add(name, kind, written.class, options, interface, written.span);
    }

    fn interface(
        &mut self,
        kind: &KindSpec,
        name: &Name,
        options: &Options,
        lines: &[ast::Member],
    ) -> Option<Interface> {
        let problems = match self.catalog.declare(kind.name, &name.value, options) {
            Ok(interface) => return Some(interface),
            Err(problems) => problems,
        };
        if problems.is_empty() {
            let message = format!("the kind `{}` refuses these options", kind.name);
            self.report(Code::BadOption, name.span, message, kind.doc);
        }
        for problem in problems {
            let span = options::line(lines, problem.option).unwrap_or(name.span);
            self.report(Code::BadOption, span, problem.message, problem.help);
        }
        None
    }

    fn add(
        &mut self,
        name: &'a str,
        kind: Option<&KindSpec>,
        class: Class,
        options: Options,
        interface: Option<Interface>,
        span: Span,
    ) {
        let id = self.policy.components.len();
        if interface.is_none() {
            self.broken.insert(id);
        }
        // Nothing is known of a name that was declared twice.
        if let Some(first) = self.components.insert(name, id) {
            self.broken.extend([first, id]);
        }
        self.policy.components.push(Component {
            name: name.to_owned(),
            kind: kind.map_or("", |kind| kind.name),
            class,
            options,
            option_specs: kind.map(|kind| kind.options.clone()).unwrap_or_default(),
            interface: interface.unwrap_or_default(),
            errors: Vec::new(),
            forward: Vec::new(),
            log: Vec::new(),
            span,
        });
    }

    fn sources(&mut self, written: &ast::Component) -> Vec<Source> {
        let mut sources: Vec<Source> = Vec::new();
        let lines = written.members.iter().filter_map(|member| match &member.value {
            MemberKind::From(line) if written.class == Class::Surface => Some(line),
            _ => None,
        });
        for source in lines.take(1).flatten() {
            if !self.afford(sources.len(), source.span) {
                break;
            }
            if sources.iter().any(|earlier| Location::of(earlier).overlaps(Location::of(&source.value))) {
                self.report(Code::Duplicate, source.span, "this source appears twice", "remove one");
            }
            self.source_name(source);
            self.credential_headers.insert(Location::of(&source.value).header().to_owned());
            sources.push(source.value.clone());
        }
        sources
    }

    /// `forward` and `log`, which need every surface's sources to be known.
    pub(super) fn describe_surfaces(&mut self) {
        for (id, written) in self.file.components.iter().enumerate() {
            let mut seen: Vec<(&str, Span)> = Vec::new();
            for member in &written.members {
                let word = match member.value {
                    MemberKind::From(_) => "from",
                    MemberKind::Forward(_) => "forward",
                    MemberKind::Log(_) => "log",
                    MemberKind::On(_) | MemberKind::Option(_) => continue,
                };
                if written.class != Class::Surface {
                    let message = format!("a {} has no `{word}`", written.class.keyword());
                    self.report(Code::Misplaced, member.span, message, "only a surface takes this line");
                } else if let Some((_, first)) = seen.iter().find(|(earlier, _)| *earlier == word) {
                    self.duplicate(&format!("`{word}`"), member.span, *first);
                } else {
                    seen.push((word, member.span));
                    self.describe(id, &member.value);
                }
            }
        }
    }

    fn describe(&mut self, id: ComponentId, member: &'a MemberKind) {
        self.frame = Frame::new(Place::Surface);
        self.frame.admit(&[&[id]], true);
        let (forward, log) = match member {
            MemberKind::Forward(entries) => (self.headers(entries, Direction::Forward), Vec::new()),
            MemberKind::Log(entries) => (Vec::new(), self.log_fields(entries)),
            _ => return,
        };
        if let Some(component) = self.policy.components.get_mut(id) {
            component.forward.extend(forward);
            component.log.extend(log);
        }
    }

    pub(super) fn component_names(&self, test: impl Fn(&Component) -> bool) -> Vec<&'a str> {
        let passes = |id: ComponentId| self.policy.components.get(id).is_some_and(&test);
        let mut names: Vec<&str> =
            self.components.iter().filter(|(_, id)| passes(**id)).map(|(name, _)| *name).collect();
        names.sort_unstable();
        names
    }
}

/// Whether a field's type comes from a `type` whose fault was reported earlier.
fn has_unknown_type(options: &Options) -> bool {
    let mut fields = options.values.iter().flat_map(|(name, _)| options.fields(name));
    fields.any(|field| field.ty.contains(&|ty| *ty == Type::Never))
}
