//! Decides whether this machine can spare the effort to serve its peers.

use std::{fs, path::Path};

/// True unless the load for each core has reached `max_load` or the machine runs on its battery.
/// What the system does not tell is no obstacle. `root` is `/`, except in tests.
pub fn can_serve(root: &Path, max_load: f64) -> bool {
    let cores = std::thread::available_parallelism().map_or(1, usize::from) as f64;
    let load = text(&root.join("proc/loadavg")).split(' ').next().and_then(|it| it.parse().ok());
    load.unwrap_or(0.0) < max_load * cores && !is_on_battery(root)
}

fn is_on_battery(root: &Path) -> bool {
    let supplies =
        fs::read_dir(root.join("sys/class/power_supply")).into_iter().flatten().flatten();
    // The battery of a mouse or a keyboard has the scope `Device`, and does not count.
    supplies.map(|supply| supply.path()).any(|supply| {
        text(&supply.join("status")) == "Discharging" && text(&supply.join("scope")) != "Device"
    })
}

/// A file's trimmed text, which is empty if the file cannot be read.
fn text(file: &Path) -> String {
    fs::read_to_string(file).unwrap_or_default().trim().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_machine_that_is_busy_or_on_its_own_battery_declines() {
        let root = tempfile::tempdir().unwrap();
        let after = |file: &str, text: &str| {
            fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            fs::write(root.path().join(file), text).unwrap();
            can_serve(root.path(), 2.0)
        };
        assert!(!after("proc/loadavg", "9999.00 0.10 0.10 1/100 5\n"));
        assert!(after("proc/loadavg", "1.50 0.10 0.10 1/100 5\n"));
        assert!(after("sys/class/power_supply/BAT0/status", "Charging\n"));
        assert!(!after("sys/class/power_supply/BAT0/status", "Discharging\n"));
        assert!(after("sys/class/power_supply/BAT0/scope", "Device\n"));
    }
}
