//! Defines a third-party kind, and tests that `diff` follows the directions of its options.

use wicketgate_analysis::diff::AccessChange::{Narrows, Undecided, Widens};
use wicketgate_analysis::diff::Diff;
use wicketgate_engine::plugin::{
    Class, Component, Field, Interface, Kind, KindSpec, MorePermissive, OptionSpec, Options, Problem, Setup,
    SetupError, Type,
};
use wicketgate_engine::{Policy, Registry};

/// The surface kind `signature`. It has no steps and verifies nothing, because the tests only
/// analyse the policies that declare it.
struct Signature;

impl Kind for Signature {
    fn spec(&self) -> KindSpec {
        let options = [
            OptionSpec::new("tolerance", Type::Duration, "The greatest age.").more_permissive(MorePermissive::Higher),
            OptionSpec::new("min_bits", Type::Int, "The smallest key.").more_permissive(MorePermissive::Lower),
            // Built-in kinds have an option of this name that declares a direction. This one does not.
            OptionSpec::new("leeway", Type::Duration, "The allowance for clock skew."),
            OptionSpec::new("covers_body", Type::Bool, "Whether the body is signed."),
            OptionSpec::new("tenant_only", Type::Bool, "Whether the signature names only a tenant."),
        ];
        KindSpec::new("signature", Class::Surface, "A signed request.", options)
    }

    fn declare(&self, _: &str, options: &Options) -> Result<Interface, Vec<Problem>> {
        let mut interface = Interface::default();
        interface.identity = vec![Field::new("tenant", Type::String)];
        interface.reads_body = options.flag("covers_body");
        interface.context_only = options.flag("tenant_only");
        Ok(interface)
    }

    fn build(&self, _: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Signature))
    }
}

impl Component for Signature {}

/// Parses a policy that may use the kind `signature`.
pub(crate) fn parse(text: &str) -> Policy {
    Policy::parse_with(text, Registry::default().with(Signature)).unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn an_option_has_the_direction_that_its_kind_declares() {
    let cases = [
        ("tolerance «1m|5m»", Widens),
        ("tolerance «5m|1m»", Narrows),
        ("min_bits «256|128»", Widens),
        ("min_bits «128|256»", Narrows),
        ("leeway «1m|5m»", Undecided),
        ("leeway «5m|1m»", Undecided),
    ];
    for (option, effect) in cases {
        let text = format!("surface hook: signature {{ from bearer; {option} }}\nroute POST \"/\" {{ allow hook }}");
        let [old, new] = crate::old_and_new(&text).map(|text| parse(&text));
        let diff = Diff::between(&old, &new);
        let changes: Vec<_> = diff.changes().iter().map(|change| (change.subject.as_str(), change.effect)).collect();
        assert_eq!(changes, [("surface hook", effect)], "{option}:\n{diff}");
    }
}
