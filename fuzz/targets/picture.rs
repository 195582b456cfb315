#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| spoolgate_fuzz::checks::picture::check(input));
