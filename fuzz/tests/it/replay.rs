//! Runs each fuzz target on its seeds in `fuzz/seeds/` and on inputs from a seeded random
//! generator, so that every test run replays past findings and checks that the oracles still agree
//! with the product.

use std::{env, fs, panic, path::Path};

use wicketgate_engine::ports::{Random, SeededRandom};
use wicketgate_fuzz::Acceptance;

/// How to generate more inputs for a target.
enum Inputs {
    /// The input is text, so new inputs are mutations of the seeds.
    Text,
    /// The input drives a generator, so new inputs are this many random bytes.
    Choices(usize),
}

fn below(random: &SeededRandom, bound: usize) -> usize {
    let mut bytes = [0; 4];
    random.fill(&mut bytes).unwrap();
    u32::from_le_bytes(bytes) as usize % bound
}

/// Copies a seed and replaces one or two short ranges, each with a random byte or a piece of any
/// seed.
fn vary(random: &SeededRandom, seeds: &[Vec<u8>]) -> Vec<u8> {
    let piece = |of: &[u8], longest: usize| {
        let start = below(random, of.len() + 1);
        start..of.len().min(start + below(random, longest))
    };
    let mut input = seeds[below(random, seeds.len())].clone();
    for _ in 0..=below(random, 2) {
        let donor = &seeds[below(random, seeds.len())];
        let patch = if below(random, 2) == 0 { vec![below(random, 128) as u8] } else { donor[piece(donor, 12)].into() };
        input.splice(piece(&input, 4), patch);
    }
    input
}

pub(crate) fn seeds(name: &str) -> Vec<Vec<u8>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("seeds").join(name);
    let mut files: Vec<_> = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()).collect();
    files.sort();
    files.iter().map(|file| fs::read(file).unwrap()).collect()
}

/// Runs a target. If the target panics, saves the input under `fuzz/artifacts/`, as libFuzzer
/// would.
pub(crate) fn run_or_save<T>(name: &str, target: fn(&[u8]) -> T, input: &[u8]) -> T {
    panic::catch_unwind(|| target(input)).unwrap_or_else(|_| {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("artifacts").join(name);
        fs::create_dir_all(&folder).and_then(|()| fs::write(folder.join("replay"), input)).unwrap();
        panic!("the input is in fuzz/artifacts/{name}/replay");
    })
}

/// Runs a target on its seeds and `count` generated inputs, and asserts that enough were accepted.
/// The environment variable `REPLAY_FACTOR` multiplies `count`.
fn replay(name: &str, target: fn(&[u8]) -> Acceptance, inputs: &Inputs, count: usize) {
    let (seeds, random) = (seeds(name), SeededRandom::new(7));
    let made = std::iter::repeat_with(|| match inputs {
        Inputs::Text => vary(&random, &seeds),
        Inputs::Choices(length) => (0..*length).map(|_| below(&random, 256) as u8).collect(),
    });
    let count = count * env::var("REPLAY_FACTOR").map_or(1, |factor| factor.parse().unwrap());
    let mut accepted = 0;
    for input in seeds.iter().cloned().chain(made.take(count)) {
        accepted += usize::from(run_or_save(name, target, &input) == Acceptance::Accepted);
    }
    println!("{name}: {accepted} of {} accepted", seeds.len() + count);
    let least = if matches!(inputs, Inputs::Text) { 3 } else { count / 3 };
    assert!(accepted >= least, "too few inputs get past the first check");
}

macro_rules! targets {
    ($($name:ident: $inputs:expr, $count:expr;)*) => {
        $(#[test]
        fn $name() {
            replay(stringify!($name), wicketgate_fuzz::$name::run, &$inputs, $count);
        })*

        #[test]
        fn every_target_is_replayed_and_documented() {
            let root = Path::new(env!("CARGO_MANIFEST_DIR"));
            let manual = fs::read_to_string(root.join("../docs/fuzzing.md")).unwrap();
            for file in fs::read_dir(root.join("fuzz_targets")).unwrap() {
                let name = file.unwrap().file_name().into_string().unwrap().replace(".rs", "");
                assert!([$(stringify!($name)),*].contains(&&*name), "{name} is not replayed");
                assert!(manual.contains(&format!("| `{name}` |")), "{name} is not in the manual");
            }
        }
    };
}

targets! {
    policy_text: Inputs::Text, 100;
    programs: Inputs::Choices(400), 60;
    pipeline: Inputs::Choices(600), 30;
    diff: Inputs::Choices(300), 30;
    schemes: Inputs::Choices(200), 4;
    lifetimes: Inputs::Choices(300), 3;
    request: Inputs::Text, 2000;
    server: Inputs::Text, 200;
    jwt: Inputs::Text, 500;
    dpop: Inputs::Text, 500;
    wallets: Inputs::Text, 100;
    webauthn: Inputs::Text, 100;
}
