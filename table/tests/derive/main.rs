//! The derive's errors, as the compiler shows them. `TRYBUILD=overwrite` records them anew.

#[test]
fn errors_point_at_the_mistake() {
    trybuild::TestCases::new().compile_fail("tests/derive/refused/*.rs");
}
