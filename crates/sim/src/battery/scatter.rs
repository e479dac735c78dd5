use fastrand::Rng;

/// A bell-shaped random number around 0 with this standard deviation. It never strays beyond three and a half of them,
/// so no seed makes a healthy cell weak.
pub(super) fn scatter(rng: &mut Rng, deviation: f64) -> f64 {
    let bits = rng.u64(..);
    let sum: u64 = [0, 16, 32, 48].into_iter().map(|shift| bits >> shift & 0xFFFF).sum();
    (sum as f64 / 65_535.0 - 2.0) * 3f64.sqrt() * deviation
}
