#[derive(Debug)]
struct Tank {
    /// In per cent.
    level: f64,
    pumping: bool,
}

impl Plant for Tank {
    const STEP: Time = Time::from_millis(5);

    fn new(_seed: u64) -> Self {
        Self {
            level: 30.0,
            pumping: false,
        }
    }

    fn step(&mut self) {
        let per_second = if self.pumping { INFLOW } else { -INFLOW / 8.0 };
        self.level = (self.level + per_second * Self::STEP.secs()).max(0.0);
    }
}

fn system() -> System<Tank> {
    assemble().unwrap()
}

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
