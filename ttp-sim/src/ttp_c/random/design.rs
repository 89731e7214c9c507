//! Random TTP/C designs, so that a campaign covers more than the examples. They use every key.

use rand::Rng;
use rand::seq::IndexedRandom;

use crate::ttp_c::Network;
use crate::{ClusterFile, Random};

/// The text of a cluster file that compiles.
pub(crate) fn random_cluster(random: &mut Random) -> String {
    // Drawn once, or the retries would favour the small ones. Large ones are slow, so they are rare.
    let sizes = [
        (2, 30),
        (3, 70),
        (4, 130),
        (5, 110),
        (6, 60),
        (7, 30),
        (8, 30),
        (12, 12),
        (17, 4),
        (33, 1),
        (64, 1),
    ];
    let (nodes, _) = *sizes
        .choose_weighted(random, |(_, weight)| *weight)
        .unwrap_or(&sizes[0]);
    loop {
        let mut writer = Writer {
            text: String::new(),
            random,
            nodes,
            modes: 0,
        };
        writer.cluster();
        let file = ClusterFile::parse("random.toml", &writer.text);
        if file.and_then(|file| Network::new(&file)).is_ok() {
            return writer.text;
        }
    }
}

struct Writer<'a> {
    text: String,
    random: &'a mut Random,
    /// How many nodes send.
    nodes: usize,
    modes: usize,
}

impl Writer<'_> {
    fn line(&mut self, line: &str) {
        self.text.extend([line, "\n"]);
    }

    /// Writes one of `lines` in so many of a hundred cases, and returns whether it did.
    fn maybe(&mut self, percent: u32, lines: &[&str]) -> bool {
        let line = lines
            .choose(self.random)
            .filter(|_| self.random.random_ratio(percent, 100));
        line.map(|line| self.line(line)).is_some()
    }

    fn below(&mut self, limit: usize) -> usize {
        self.random.random_range(0..limit)
    }

    fn cluster(&mut self) {
        self.line("format = 1\nprotocol = 'ttp-c'\nname = 'random'");
        let length = [0, 0, 40, 1500][self.below(4)];
        self.top_level(length);
        self.modes = 1 + self.below(3);
        (0..self.modes).for_each(|mode| self.mode(mode));
        let silent = [0, 0, 0, 1, 1, 2, 3][self.below(7)];
        (0..self.nodes + silent).for_each(|node| self.node(node, length));
        let replicas = [
            "name = 'u'\nnodes = ['n0', 'n1']",
            "name = 'u'\nnodes = ['n0', 'n1', 'n2']",
        ];
        let unit = self.random.random_bool(0.25);
        if unit {
            self.line("[[unit]]\nidentifier = 'replicas'");
            self.maybe(100, &replicas);
        }
        for message in 0..self.below(2 * self.nodes + 1) {
            self.message(message, unit && message == 0);
        }
        self.line("[sim]");
        self.maybe(
            50,
            &[
                "central_guardian_drift_ppm = [20, -20]",
                "central_guardian_drift_ppm = -20",
            ],
        );
        let node = self.below(self.nodes);
        self.line(&format!("[sim.node.n{node}]"));
        self.maybe(20, &["time_startup = 65500"]);
        self.maybe(2, &["crossed_channels = true"]);
    }

    fn top_level(&mut self, length: usize) {
        let round = format!("round = '{} us'", 100 * self.nodes * (2 + self.below(4)));
        let slow = [
            "bit_rate = '115200 bit/s'\nline_code = 'uart'\nbeyond_table_b1 = true",
            "bit_rate = '460800 bit/s'\nline_code = 'uart'\nbeyond_table_b1 = true\nparity = 'odd'",
        ];
        let is_slow = self.maybe(8, &slow);
        self.maybe(
            if is_slow { 0 } else { 75 },
            &[
                "bit_rate = '1 Mbit/s'",
                "bit_rate = '2 Mbit/s'",
                "bit_rate = '25 Mbit/s'",
            ],
        );
        self.maybe(15, &["channels = 1", "channel = 0", "channel = 1"]);
        self.maybe(
            70,
            &[
                "guardians = true",
                "guardians = true",
                "topology = 'star'",
                "topology = 'star'",
                "guardians = true\ntopology = 'star'",
            ],
        );
        self.maybe(20, &["polynomial = 'koopman'", "seeds = [1, 0xABCDEF]"]);
        self.maybe(
            if is_slow { 0 } else { 15 },
            &[
                "line_code = ['mfm', 'manchester']",
                "line_code = 'mfm'\nstart_of_frame = '0011 0101 01'",
                "line_code = 'manchester'\nidle_bits = 2\nturn_round = '3 us'",
                "line_code = 'uart'",
                "line_code = 'uart'\nparity = 'none'\nstop_bits = 2",
            ],
        );
        self.maybe(
            30,
            &["correction = 'gradual'", "free_running_macroticks = 1"],
        );
        self.maybe(
            50,
            &[
                "precision = '1 us'",
                "precision = '600 ns'",
                "macrotick = '10 us'",
            ],
        );
        self.maybe(10, &["receive_window = '8 us'"]);
        self.maybe(15, &[&round]);
        self.maybe(
            15,
            &[
                "jitter = '100 ns'",
                "max_drift_ppm = 20",
                "max_drift_ppm = 300",
            ],
        );
        self.maybe(
            10,
            &[
                "pre_send_microticks = 2000",
                "post_receive_microticks = 1500",
            ],
        );
        self.maybe(
            if self.nodes >= 8 { 60 } else { 2 },
            &["resync_every = 4", "resync_every = 5"],
        );
        self.maybe(10, &["max_rounds = 4", "slot_order = ['n1']"]);
        self.maybe(
            15,
            &[
                "time_gateway = 'n0'",
                "time_gateway = 'n1'\nmax_rate_correction_ppm = 200",
            ],
        );
        let counts = [
            "min_integration_count = 1",
            "min_integration_count = 5",
            "max_acknowledgement_failures = 1",
            "max_cold_starts = 4",
        ];
        self.maybe(35, &counts);
        self.maybe(4, &["lock_modes = true"]);
        // Without Big Bang, a long bus forms cliques with no fault at all.
        self.maybe(
            4,
            &[if length == 0 {
                "big_bang = false"
            } else {
                "big_bang = true"
            }],
        );
    }

    fn mode(&mut self, mode: usize) {
        let next = (mode + 1) % self.modes;
        self.line(&format!(
            "[[mode]]\nname = 'm{mode}'\nsuccessors = ['m{next}']\nidentifier = 'mode_{mode}'"
        ));
        if mode > 0 && self.maybe(60, &["frame = 'n'"]) {
            self.maybe(
                40,
                &[
                    "joinable = false",
                    "explicit = 3",
                    "explicit = ['n1', 'n2']",
                ],
            );
        }
        self.maybe(20, &[&format!("immediate = 'm{next}'")]);
    }

    fn node(&mut self, node: usize, length: usize) {
        let position = self.below(length + 1);
        self.line(&format!(
            "[[node]]\nname = 'n{node}'\nposition = '{position} m'\nidentifier = 'node_{node}'"
        ));
        self.maybe(
            60,
            &[
                "microtick = '20 ns'",
                "microtick = '12.5 ns'",
                "microtick = '30 ns'",
                "microtick = '72 MHz'",
            ],
        );
        self.maybe(3, &["guardian = true", "guardian = false"]);
        if node >= self.nodes {
            self.maybe(
                100,
                &[
                    "slot = false",
                    "shadow_for = 'n1'",
                    "shadow_for = 'n1'",
                    "shadow_for = ['n0', 'n1']",
                ],
            );
            return;
        }
        let rare = (12 / self.nodes as u32).min(3);
        self.maybe(
            rare,
            &[
                "slot_length = '500 us'",
                "listen_timeout = '20 ms'",
                "startup_timeout = '20 us'",
            ],
        );
        if node < 3 {
            self.maybe(
                90,
                &[
                    "may_change_mode = true",
                    "may_change_mode = 'm0'\nmay_clear_mode = true",
                    "may_change_mode = true",
                ],
            );
            return;
        }
        let kinds = [
            "frame = 'n'",
            "frame = ['n', 'x']",
            "cold_start = false",
            "master_clock = false",
            "slot = 'shared'",
            "slot = 'shared'",
            "multiplexed = true",
            "multiplexed = true\nevery = 2\nmaster_clock = true",
        ];
        self.maybe(if self.nodes > 16 { 15 } else { 50 }, &kinds);
    }

    fn message(&mut self, message: usize, of_unit: bool) {
        let sender = if of_unit {
            "u".to_owned()
        } else {
            format!("n{}", self.below(self.nodes))
        };
        let bytes = if self.below(30) == 0 {
            [100, 240][self.below(2)]
        } else {
            1 + self.below(24)
        };
        self.line(&format!(
            "[[message]]\nname = 'v{message}'\nsender = '{sender}'\nbytes = {bytes}"
        ));
        if message % 3 == 1 {
            self.line(&crate::signals::drawn(message, bytes));
        }
        let (period, last) = (self.nodes.max(8) / 2, self.modes - 1);
        let periods = [
            format!("period = '{period} ms'"),
            format!("period = '{} ms'\ncopies = 2", 2 * period),
            format!("period = {{ m{last} = '{} ms' }}", period / 4),
            "modes = 'm0'".to_owned(),
        ];
        self.maybe(
            if self.nodes > 16 { 5 } else { 45 },
            &periods.each_ref().map(String::as_str),
        );
        self.maybe(20, &["channel = 'either'", "receivers = ['n0', 'n1']"]);
    }
}
