//! The libFuzzer entry point for [`wicketgate_fuzz::server`]. That module describes the input, the
//! oracle and the property that is checked.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    wicketgate_fuzz::server::run(input);
});
