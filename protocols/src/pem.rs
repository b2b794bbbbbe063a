//! Reads and writes PEM text (RFC 7468) for the key types in `jose` and `public_key`. Each error
//! message is a phrase that completes a sentence starting with "the PEM text".

use data_encoding::BASE64;
use secrecy::zeroize::Zeroizing;

const BEGIN: &str = "-----BEGIN ";

/// One decoded PEM block. The DER may be a private key, so it is wiped when dropped.
pub(crate) struct Block<'a> {
    pub(crate) label: &'a str,
    pub(crate) der: Zeroizing<Vec<u8>>,
}

/// Returns the only block in a key file. Text around the block is ignored, as are the curve
/// parameters that `openssl ecparam` writes. Several blocks are an error, because the intended key
/// would be unclear.
pub(crate) fn single_block(text: &str) -> Result<Block<'_>, &'static str> {
    let blocks = text.split(BEGIN).skip(1).map(|text| Ok(read(text)?.0));
    let mut blocks: Vec<Block<'_>> = blocks.collect::<Result<_, &str>>()?;
    blocks.retain(|block| block.label != "EC PARAMETERS");
    let block = blocks.pop().ok_or("has no key between BEGIN and END lines")?;
    if blocks.is_empty() { Ok(block) } else { Err("has several blocks; give one") }
}

/// Returns the block if `text` is exactly one block with nothing but white space around it.
pub(crate) fn exact_block(text: &str) -> Option<Block<'_>> {
    let (block, rest) = read(text.trim_ascii().strip_prefix(BEGIN)?).ok()?;
    rest.is_empty().then_some(block)
}

/// Reads one block, starting at its label. Also returns the text after its END line.
fn read(text: &str) -> Result<(Block<'_>, &str), &'static str> {
    let unclosed = "has a BEGIN line with no matching END line";
    let (label, rest) = text.split_once("-----").ok_or(unclosed)?;
    let (body, rest) = rest.split_once(&format!("-----END {label}-----")).ok_or(unclosed)?;
    if label == "ENCRYPTED PRIVATE KEY" || body.contains("Proc-Type:") {
        return Err("is encrypted; decrypt it with `openssl pkey`");
    }
    let mut base64 = Zeroizing::new(body.as_bytes().to_vec());
    base64.retain(|byte| !byte.is_ascii_whitespace());
    let der = BASE64.decode(&base64).map_err(|_| "has a block that is not base64")?;
    Ok((Block { label, der: Zeroizing::new(der) }, rest))
}

pub(crate) fn encode(label: &str, der: &[u8]) -> String {
    let mut text = format!("{BEGIN}{label}-----\n");
    for line in der.chunks(48) {
        BASE64.encode_append(line, &mut text);
        text.push('\n');
    }
    text + &format!("-----END {label}-----\n")
}
