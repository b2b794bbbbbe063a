//! The RFC 3339 timestamps in a Sign-In with Ethereum message. `grammar` parses and prints them.

use std::{fmt, str::FromStr};

use jiff::Timestamp;
use nom::{
    IResult, Parser,
    branch::alt,
    bytes::complete::take_while_m_n,
    character::complete::{char, digit1, one_of},
    combinator::{all_consuming, consumed, opt, recognize, verify},
};

use super::Error;

/// An instant together with its original text, so that a message prints exactly as it was parsed. A
/// value made from a [`Timestamp`] is in UTC and truncated to milliseconds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Time {
    text: String,
    instant: Timestamp,
}

impl Time {
    /// The instant that the text names.
    pub fn instant(&self) -> Timestamp {
        self.instant
    }
}

impl From<Timestamp> for Time {
    fn from(instant: Timestamp) -> Self {
        let text = format!("{instant:.3}");
        Self { instant: text.parse().unwrap_or(instant), text }
    }
}

impl FromStr for Time {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        all_consuming(date_time).parse(text).map(|(_, time)| time).map_err(|_| Error::Malformed("time"))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Parses an RFC 3339 `date-time`. The syntax is checked here because jiff accepts more than RFC
/// 3339 does. jiff then checks that the date exists.
pub(super) fn date_time(input: &str) -> IResult<&str, Time> {
    let digits = |count| take_while_m_n(count, count, |c: char| c.is_ascii_digit());
    let hour_minute = || (verify(digits(2), |hour: &str| hour <= "23"), char(':'), digits(2));
    let date = (digits(4), char('-'), digits(2), char('-'), digits(2));
    let time = (hour_minute(), char(':'), digits(2), opt((char('.'), digit1)));
    let offset = alt((recognize(one_of("Zz")), recognize((one_of("+-"), hour_minute()))));
    consumed((date, one_of("Tt"), time, offset))
        .map_res(|(text, _): (&str, _)| text.parse().map(|instant| Time { text: text.to_owned(), instant }))
        .parse(input)
}
