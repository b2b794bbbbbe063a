//! Resolves names, checks types and refuses what is unsafe.
//!
//! After a fault the checker carries on with a stand-in of type [`Type::Never`], which fits everywhere, so that one
//! mistake is reported once. A policy with any fault is never returned.

mod allows;
mod branches;
mod casts;
mod components;
mod constants;
mod endpoints;
mod errors;
mod expressions;
mod forwards;
mod frame;
mod functions;
mod grants;
mod headers;
mod identity;
mod last_slash;
mod names;
mod operators;
mod options;
mod overlap;
mod paths;
mod preamble;
mod rehearsals;
mod routines;
mod statements;
mod steps;
mod type_names;
mod typing;
mod warnings;

use std::collections::{HashMap, HashSet};

use crate::checked::{ComponentId, ErrorId, GrantId, Policy};
use crate::code::Code;
use crate::diagnostic::Diagnostics;
use crate::syntax::{self, ast};
use crate::{Catalog, Diagnostic, Options, Span, Type, suggest};
use frame::Frame;

/// Parses and checks a policy, giving up to 100 faults in the order of the text.
pub fn check(text: &str, catalog: &dyn Catalog) -> Result<Policy, Vec<Diagnostic>> {
    let file = syntax::parse(text)?;
    let mut checker = Checker::new(&file, catalog);
    if checker.version() && checker.within_bounds() {
        checker.declarations();
    }
    let mut policy = checker.diagnostics.finish(text, checker.policy)?;
    let mut warnings = Diagnostics::default();
    warnings::PASSES.iter().for_each(|pass| pass(&policy, &mut warnings));
    policy.warnings = warnings.into_sorted(text);
    Ok(policy)
}

struct Checker<'a> {
    file: &'a ast::File,
    catalog: &'a dyn Catalog,
    diagnostics: Diagnostics,
    policy: Policy,
    settings: HashMap<&'a str, usize>,
    grants: HashMap<&'a str, GrantId>,
    /// The grants that some role or scope lists, with the kind that lists them.
    listed: grants::Listed,
    errors: HashMap<&'a str, ErrorId>,
    aliases: HashMap<&'a str, type_names::Alias<'a>>,
    components: HashMap<&'a str, ComponentId>,
    /// Components whose interface is unknown because of a fault already reported.
    broken: HashSet<ComponentId>,
    /// The lower-case names of the headers that carry credentials.
    credential_headers: HashSet<String>,
    routines: HashMap<&'a str, &'a ast::Routine>,
    used_routines: HashSet<&'a str>,
    /// How much more may be spent on expanding routines and copying types.
    budget: usize,
    /// How deep the checker's own recursion is.
    depth: usize,
    frame: Frame<'a>,
}

const BUDGET: usize = 4_000_000;
const MAX_DEPTH: usize = 128;

impl<'a> Checker<'a> {
    fn new(file: &'a ast::File, catalog: &'a dyn Catalog) -> Self {
        Self {
            file,
            catalog,
            diagnostics: Diagnostics::default(),
            policy: Policy {
                name: String::new(),
                base: String::new(),
                options: Options::default(),
                settings: Vec::new(),
                grants: Vec::new(),
                errors: Vec::new(),
                general_errors: Vec::new(),
                render_error: None,
                components: Vec::new(),
                endpoints: Vec::new(),
                sandbox: Vec::new(),
                tests: Vec::new(),
                warnings: Vec::new(),
            },
            settings: HashMap::new(),
            grants: HashMap::new(),
            listed: grants::Listed::default(),
            errors: HashMap::new(),
            aliases: HashMap::new(),
            components: HashMap::new(),
            broken: HashSet::new(),
            credential_headers: HashSet::new(),
            routines: HashMap::new(),
            used_routines: HashSet::new(),
            budget: BUDGET,
            depth: 0,
            frame: Frame::default(),
        }
    }

    /// Each stage needs only those before it.
    fn declarations(&mut self) {
        self.declare_grants();
        self.declare_settings();
        self.declare_errors();
        self.declare_aliases();
        self.policy_line();
        self.declare_components();
        self.map_reasons();
        self.describe_surfaces();
        self.refuse_overlaps();
        self.render_error();
        self.declare_routines();
        self.endpoints();
        self.refuse_shared_forwards();
        self.rehearsals();
        self.refuse_unused_routines();
    }

    fn report(&mut self, code: Code, span: Span, message: impl Into<String>, help: impl Into<String>) {
        self.diagnostics.push(Diagnostic::new(code, span, message, help));
    }

    /// Reports that there is no `what` of this name, suggesting one of `known`.
    fn unknown(&mut self, code: Code, what: &str, name: &ast::Name, known: &[&str]) {
        let help = suggest::or_list(&name.value, known.iter().copied());
        self.report(code, name.span, format!("there is no {what} `{}`", name.value), help);
    }

    fn duplicate(&mut self, what: &str, span: Span, first: Span) {
        let help = format!("the first is on line {}; remove or rename one", first.line);
        self.report(Code::Duplicate, span, format!("{what} appears twice"), help);
    }

    /// Reports each name that repeats an earlier one.
    fn distinct<'n>(&mut self, what: &str, names: impl IntoIterator<Item = &'n ast::Name>) {
        let mut seen: HashMap<&str, Span> = HashMap::new();
        for name in names {
            if let Some(first) = seen.insert(&name.value, name.span) {
                self.duplicate(&format!("the {what} `{}`", name.value), name.span, first);
            }
        }
    }

    fn in_range<T: TryFrom<i64>>(&mut self, what: &str, number: &ast::Spanned<i64>, low: i64, high: i64) -> Option<T> {
        let value = T::try_from(number.value).ok().filter(|_| (low..=high).contains(&number.value));
        if value.is_none() {
            let message = format!("{what} cannot be {}", number.value);
            self.report(Code::OutOfRange, number.span, message, format!("use a number from {low} to {high}"));
        }
        value
    }

    /// Takes `cost` from the budget. Once that has run out, or enough faults are known, nothing more is affordable.
    fn afford(&mut self, cost: usize, span: Span) -> bool {
        if self.budget > 0 {
            self.budget = self.budget.saturating_sub(cost);
            if self.budget == 0 {
                let message = "the policy is too large once its routines and types are written out";
                self.report(Code::TooComplex, span, message, "run routines fewer times, or use smaller types");
            }
        }
        self.budget > 0 && !self.diagnostics.is_full()
    }

    /// Whether the checker may go one level down. If so, the caller must lower `depth` again afterwards.
    fn descend(&mut self, span: Span) -> bool {
        if !self.afford(usize::from(!self.frame.running.is_empty()), span) {
            return false;
        }
        if self.depth >= MAX_DEPTH {
            let message = format!("this is nested more than {MAX_DEPTH} deep once routines and types are written out");
            self.report(Code::TooComplex, span, message, "nest fewer of them");
            self.budget = 0;
            return false;
        }
        self.depth += 1;
        true
    }

    /// The type, unless it has grown beyond reason. Names let a short text double a type on every line.
    fn bounded(&mut self, ty: Type, span: Span) -> Type {
        let (size, height) = typing::measure(&ty);
        if size > typing::MAX_TYPE_SIZE || height > typing::MAX_TYPE_HEIGHT {
            self.report(Code::TooComplex, span, "the type of this is too large", "use fewer or flatter objects");
            return Type::Never;
        }
        // Scalars cost nothing, so that the number of plain routes is limited by the file's size alone.
        if self.afford(size.saturating_sub(2), span) { ty } else { Type::Never }
    }
}
