//! Parsers for the RFC 3986 rules that the EIP-4361 grammar refers to, used by `grammar`. A WHATWG
//! URL parser is not used because it would reject some valid URIs and silently repair some invalid
//! ones.

use std::net::Ipv6Addr;

use nom::{
    IResult, Parser,
    branch::alt,
    bytes::complete::{tag, take_while, take_while_m_n, take_while1},
    character::complete::{alpha1, char, digit0, hex_digit1, one_of},
    combinator::{opt, peek, recognize, verify},
    error::Error,
    multi::many0_count,
};

/// Whether `c` is `unreserved`, one of the `sub-delims`, or in `extra`.
pub(super) fn is_uri_character(c: char, extra: &str) -> bool {
    c.is_ascii_alphanumeric() || "-._~!$&'()*+,;=".contains(c) || extra.contains(c)
}

/// Matches any number of percent-encoded bytes and characters that [`is_uri_character`] accepts.
fn characters<'a>(extra: &'static str) -> impl Parser<&'a str, Output = &'a str, Error = Error<&'a str>> {
    let encoded = recognize((char('%'), take_while_m_n(2, 2, |c: char| c.is_ascii_hexdigit())));
    recognize(many0_count(alt((take_while1(move |c| is_uri_character(c, extra)), encoded))))
}

pub(super) fn scheme(input: &str) -> IResult<&str, &str> {
    recognize((alpha1, take_while(|c: char| c.is_ascii_alphanumeric() || "+-.".contains(c)))).parse(input)
}

pub(super) fn segment(input: &str) -> IResult<&str, &str> {
    characters(":@").parse(input)
}

fn host(input: &str) -> IResult<&str, &str> {
    let ipv6 = verify(take_while1(|c| is_uri_character(c, ":")), |text: &str| text.parse::<Ipv6Addr>().is_ok());
    let future = recognize((one_of("vV"), hex_digit1, char('.'), take_while1(|c| is_uri_character(c, ":"))));
    // An IPv4 address is also a `reg-name`.
    alt((recognize((char('['), alt((ipv6, future)), char(']'))), characters(""))).parse(input)
}

/// Matches an `authority` and returns its host.
fn authority(input: &str) -> IResult<&str, &str> {
    (opt((characters(":"), char('@'))), host, opt((char(':'), digit0))).map(|(_, host, _)| host).parse(input)
}

/// An `authority` that has a host.
pub(super) fn domain(input: &str) -> IResult<&str, &str> {
    recognize(verify(authority, |host: &str| !host.is_empty())).parse(input)
}

pub(super) fn uri(input: &str) -> IResult<&str, &str> {
    let with_authority = recognize((tag("//"), authority, opt((peek(char('/')), characters(":@/")))));
    let hierarchy = alt((with_authority, characters(":@/")));
    let part_after = |mark| opt((char(mark), characters(":@/?")));
    recognize((scheme, char(':'), hierarchy, part_after('?'), part_after('#'))).parse(input)
}
