//! Parses and prints durations as policies write them: a whole number and a unit, as in `30s`.

/// Each unit and its length in milliseconds, largest first.
const UNITS: [(&str, i64); 5] = [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)];

/// Parses a duration such as `500ms`, `30s`, `15m`, `12h` or `7d` into milliseconds.
pub fn parse_duration(text: &str) -> Option<i64> {
    let (digits, unit) = text.split_at_checked(text.find(|c: char| !c.is_ascii_digit())?)?;
    let (_, millis) = UNITS.iter().find(|(name, _)| *name == unit)?;
    digits.parse::<i64>().ok()?.checked_mul(*millis)
}

/// Prints a number of milliseconds in the largest unit that divides it exactly.
pub fn describe_duration(millis: i64) -> String {
    if millis == 0 {
        return "0s".to_owned();
    }
    let (unit, size) = UNITS.into_iter().find(|(_, size)| millis % size == 0).unwrap_or(("ms", 1));
    format!("{}{unit}", millis / size)
}
