//! Safety rule: an outage must be answered with a 5xx status. A 4xx would tell clients that the
//! request was at error, so they might discard a valid credential and not retry. The passes that
//! resolve `error` and `on` lines detect the case and report it here.

use crate::check::checker::Checker;
use crate::code::Code;
use crate::syntax::ast::Name;

impl Checker<'_> {
    pub(crate) fn report_outage_status(&mut self, code: &Name, status: u16) {
        let message = format!("an outage would be answered with `{}`, whose status is {status}", code.value);
        let help = "use a status from 500 to 599, so that clients retry and do not discard their credentials";
        self.report(Code::OutageStatus, code.span, message, help);
    }
}
