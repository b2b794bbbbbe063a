//! Turns a fuzzer's bytes into choices for the generators, and splits and fills in text inputs.
//!
//! Each choice consumes bytes. Adding, removing or reordering a choice in a generator therefore
//! changes the test case that every saved seed of that target decodes to.

use arbitrary::Unstructured;

/// A stream of choices. Once the bytes run out, every choice is the first option, so generators
/// list their simplest option first.
pub(crate) struct FuzzInput<'a>(Unstructured<'a>);

impl<'a> FuzzInput<'a> {
    pub(crate) fn new(input: &'a [u8]) -> Self {
        Self(Unstructured::new(input))
    }

    /// Whether every byte has been consumed.
    pub(crate) fn is_exhausted(&self) -> bool {
        self.0.is_empty()
    }

    /// A number from 0 up to, but not including, `bound`.
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        self.0.choose_index(bound).unwrap_or(0)
    }

    /// Returns true for one value in `odds`, and false once the input is exhausted.
    pub(crate) fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == odds - 1
    }

    pub(crate) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Any subset of `choices`, in their original order.
    pub(crate) fn subset<T: Clone>(&mut self, choices: &[T]) -> Vec<T> {
        let mask = self.below(1 << choices.len());
        choices.iter().enumerate().filter(|(bit, _)| mask >> bit & 1 == 1).map(|(_, it)| it.clone()).collect()
    }

    /// Calls `make` between `least` and `most` times, inclusive, and collects the results.
    pub(crate) fn several<T>(&mut self, least: usize, most: usize, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..least + self.below(most - least + 1)).map(|_| make(self)).collect()
    }

    /// Copies `original` with up to three edits, each of which changes, inserts or removes a byte
    /// or truncates the copy. An exhausted input makes no edits.
    pub(crate) fn corrupt(&mut self, original: &[u8]) -> Vec<u8> {
        let mut bytes = original.to_vec();
        for _ in 0..self.below(4) {
            let (position, byte) = (self.below(bytes.len() + 1), self.below(256) as u8);
            match self.below(8) {
                0..=4 if position < bytes.len() => bytes[position] ^= byte,
                5 if position < bytes.len() => drop(bytes.remove(position)),
                6 => bytes.truncate(position),
                _ => bytes.insert(position, byte),
            }
        }
        bytes
    }
}

/// Splits `input` into its first `N - 1` lines and the remainder. Missing parts are empty.
pub(crate) fn lines<const N: usize>(input: &[u8]) -> [&[u8]; N] {
    let mut parts = input.splitn(N, |byte| *byte == b'\n');
    std::array::from_fn(|_| parts.next().unwrap_or_default())
}

/// Replaces every `marker` in `bytes` with `value`, and keeps invalid UTF-8 as it is.
pub(crate) fn replace(bytes: &[u8], marker: &str, value: &str) -> Vec<u8> {
    let chunks = bytes.utf8_chunks().map(|it| [it.valid().replace(marker, value).as_bytes(), it.invalid()].concat());
    chunks.flatten().collect()
}
