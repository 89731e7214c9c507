/// One run, in the world under `[sim]` in the cluster file.
#[test]
fn simulation() {
    let system = system();
    let (report, tank) = system.run(system.cluster().world(), &mut ()).unwrap();
    assert!(report.is_clean(), "{:#?}", report.violations);
    assert!((45.0..55.0).contains(&tank.level), "{tank:?}");
}

/// Runs with drawn clocks, power-on times and faults. A failure says how to replay it.
#[test]
fn campaign() {
    Campaign::new(50).assert_clean(&system());
}
