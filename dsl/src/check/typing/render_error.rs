//! Type-checks `render error`, the expression with which a policy builds the body of every error
//! response.

use crate::check::checker::Checker;
use crate::check::resolve::errors::standard_fields;
use crate::check::safety::inline::secret_leaks::Sink;
use crate::check::typing::scope::{Place, Scope};
use crate::{Field, Type};

impl Checker<'_> {
    /// Checks the expression with `error` bound to the standard fields and every custom field. A
    /// custom field is optional, because not every error declares it.
    pub(crate) fn check_render_error(&mut self) {
        let file = self.file;
        let Some((render, repeats)) = file.renders.split_first() else { return };
        for repeat in repeats {
            self.report_duplicate("`render error`", repeat.span, render.span);
        }
        let mut fields = standard_fields();
        for (name, value) in file.errors.iter().flat_map(|error| &error.fields) {
            if !self.consume_fuel(fields.len(), name.span) {
                return;
            }
            let ty = self.type_of_literal(value).optional();
            match fields.iter_mut().find(|field| field.name == name.value) {
                Some(field) => field.ty = self.join(&field.ty, &ty).unwrap_or(Type::Json.optional()),
                None => fields.push(Field::new(&name.value, ty)),
            }
        }
        self.scope = Scope::new(Place::Render);
        self.scope.bind_slot_zero("error", Type::Object(fields), render.span);
        self.policy.render_error = Some(self.expr_for_sink(render, Sink::ErrorBody).expr);
    }
}
