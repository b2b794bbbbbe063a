//! Parses and prints the text of a Sign-In with Ethereum message, following the grammar of
//! EIP-4361. `Message::parse` and `Message::new` call this module.

use nom::{
    IResult, Parser,
    branch::alt,
    bytes::complete::{tag, take_while},
    character::complete::{alphanumeric1, char, u64 as decimal},
    combinator::{all_consuming, eof, opt, peek, verify},
    sequence::{delimited, terminated},
};

use super::{Error, Fields, time::date_time, uri};
use crate::evm::Address;

const FIRST_LINE_SUFFIX: &str = " wants you to sign in with your Ethereum account:";

/// A grammar rule that returns the text that it matched.
type TextRule = fn(&str) -> IResult<&str, &str>;

fn statement(input: &str) -> IResult<&str, &str> {
    take_while(|c| uri::is_uri_character(c, ":/?#[]@ ")).parse(input)
}

fn nonce(input: &str) -> IResult<&str, &str> {
    verify(alphanumeric1, |nonce: &str| nonce.len() >= 8).parse(input)
}

/// EIP-4361 requires the address in a message to be in its EIP-55 mixed-case form.
fn checksummed_address(input: &str) -> IResult<&str, Address> {
    let checksummed = |text: &str| text.parse().ok().filter(|address: &Address| address.to_string() == text);
    alphanumeric1.map_opt(checksummed).parse(input)
}

/// Reads a message one field at a time. It holds the unread text, which between fields starts at
/// the end of the previous line.
struct LineReader<'a>(&'a str);

impl<'a> LineReader<'a> {
    /// Reads `label` and then `rule`, which must reach the end of a line. `name` is the field's
    /// name in an error.
    fn required<P>(&mut self, name: &'static str, label: &str, rule: P) -> Result<P::Output, Error>
    where
        P: Parser<&'a str, Error = nom::error::Error<&'a str>>,
    {
        let line_end = peek(alt((tag("\n"), eof)));
        let (rest, value) = delimited(tag(label), rule, line_end).parse(self.0).map_err(|_| Error::Malformed(name))?;
        self.0 = rest;
        Ok(value)
    }

    /// Like `required`, but returns `None` if the next line does not start with `label`.
    fn optional<P>(&mut self, name: &'static str, label: &str, rule: P) -> Result<Option<P::Output>, Error>
    where
        P: Parser<&'a str, Error = nom::error::Error<&'a str>>,
    {
        self.0.starts_with(label).then(|| self.required(name, label, rule)).transpose()
    }
}

pub(super) fn parse(text: &str) -> Result<Fields, Error> {
    let mut lines = LineReader(text);
    let site = (opt(terminated(uri::scheme, tag("://"))), terminated(uri::domain, tag(FIRST_LINE_SUFFIX)));
    let (scheme, domain) = lines.required("domain", "", site)?;
    let address = lines.required("address", "\n", checksummed_address)?;
    // Two empty lines follow the address if there is no statement, and three if the statement is
    // empty.
    let statement = lines.required("statement", "\n\n", opt(terminated(statement, (char('\n'), peek(char('\n'))))))?;
    let uri = lines.required("URI", "\nURI: ", uri::uri)?;
    lines.required("version", "\nVersion: ", char('1'))?;
    let fields = Fields {
        scheme: scheme.map(str::to_owned),
        domain: domain.to_owned(),
        address,
        statement: statement.map(str::to_owned),
        uri: uri.to_owned(),
        chain_id: lines.required("chain ID", "\nChain ID: ", decimal)?,
        nonce: lines.required("nonce", "\nNonce: ", nonce)?.to_owned(),
        issued_at: lines.required("issue time", "\nIssued At: ", date_time)?,
        expiration_time: lines.optional("expiration time", "\nExpiration Time: ", date_time)?,
        not_before: lines.optional("not-before time", "\nNot Before: ", date_time)?,
        request_id: lines.optional("request ID", "\nRequest ID: ", uri::segment)?.map(str::to_owned),
        resources: resources(&mut lines)?,
    };
    if lines.0.is_empty() { Ok(fields) } else { Err(Error::Malformed("ending")) }
}

fn resources(lines: &mut LineReader<'_>) -> Result<Option<Vec<String>>, Error> {
    if lines.optional("resource", "\nResources", char(':'))?.is_none() {
        return Ok(None);
    }
    let mut resources = Vec::new();
    while let Some(resource) = lines.optional("resource", "\n- ", uri::uri)? {
        resources.push(resource.to_owned());
    }
    Ok(Some(resources))
}

/// Returns `value` only if all of it matches `rule`. This stops injection: a value that contained a
/// line break could otherwise add fields to the message.
fn validated<'a>(name: &'static str, rule: TextRule, value: &'a str) -> Result<&'a str, Error> {
    all_consuming(rule).parse(value).map(|_| value).map_err(|_| Error::Malformed(name))
}

pub(super) fn print(fields: &Fields) -> Result<String, Error> {
    let mut text = String::new();
    if let Some(scheme) = &fields.scheme {
        text.extend([validated("scheme", uri::scheme, scheme)?, "://"]);
    }
    text.extend([validated("domain", uri::domain, &fields.domain)?, FIRST_LINE_SUFFIX]);
    text.extend(["\n", &fields.address.to_string(), "\n\n"]);
    if let Some(line) = &fields.statement {
        text.extend([validated("statement", statement, line)?, "\n"]);
    }
    text.extend(["\nURI: ", validated("URI", uri::uri, &fields.uri)?]);
    text.extend(["\nVersion: 1\nChain ID: ", &fields.chain_id.to_string()]);
    text.extend(["\nNonce: ", validated("nonce", nonce, &fields.nonce)?]);
    text.extend(["\nIssued At: ", &fields.issued_at.to_string()]);
    if let Some(time) = &fields.expiration_time {
        text.extend(["\nExpiration Time: ", &time.to_string()]);
    }
    if let Some(time) = &fields.not_before {
        text.extend(["\nNot Before: ", &time.to_string()]);
    }
    if let Some(id) = &fields.request_id {
        text.extend(["\nRequest ID: ", validated("request ID", uri::segment, id)?]);
    }
    if let Some(resources) = &fields.resources {
        text.push_str("\nResources:");
        for resource in resources {
            text.extend(["\n- ", validated("resource", uri::uri, resource)?]);
        }
    }
    Ok(text)
}
