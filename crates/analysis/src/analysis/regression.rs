//! Lines through points, of which a few may be wild.

use super::estimate::{Estimate, median, scatter};

/// With fewer points, their scatter says nothing.
pub(super) const MIN_POINTS: usize = 3;

/// How many standard errors hold the truth 19 times in 20.
pub(super) fn student_t(freedom: usize) -> f64 {
    let freedom = freedom as f64;
    1.96 + 2.4 / freedom + 4.5 / freedom.powi(2)
}

/// The slope of a voltage through the origin, by least squares, without the points that are far from the median slope.
///
/// Each point is a cause and the volts that came of it, which a board rounds to `resolution_v`.
pub(super) fn slope(points: impl Iterator<Item = (f64, f64)> + Clone, resolution_v: f64) -> Option<Estimate> {
    let rough = median(points.clone().map(|(cause, volts)| volts / cause))?;
    let residual_v = |(cause, volts): (f64, f64)| volts - rough * cause;
    let limit_v = 2.5 * scatter(points.clone().map(residual_v))? + 1.5 * resolution_v;
    let kept: Vec<_> = points.filter(|point| residual_v(*point).abs() <= limit_v).collect();
    if kept.len() < MIN_POINTS {
        return None;
    }
    let count = kept.len() as f64;
    let squares: f64 = kept.iter().map(|(cause, _)| cause * cause).sum();
    let value = kept.iter().map(|(cause, volts)| cause * volts).sum::<f64>() / squares;

    let weighted: f64 = kept.iter().map(|(cause, volts)| (cause * (volts - value * cause)).powi(2)).sum();
    let noise = (weighted * count / (count - 1.0)).sqrt() / squares;
    // Under a load that always switches by the same amount, rounding errs the same way each time.
    let rounding = resolution_v / 4.0 / (squares / count).sqrt();
    let uncertainty = (student_t(kept.len() - 1) * noise).hypot(rounding);
    uncertainty.is_finite().then_some(Estimate { value, uncertainty })
}

/// The median of the slopes between all pairs of points (Theil and Sen), with the usual error of a fitted line.
pub(super) fn trend(points: &[(f64, f64)]) -> Option<Estimate> {
    if points.len() <= MIN_POINTS {
        return None;
    }
    let pairs =
        points.iter().enumerate().flat_map(|(index, late)| points[..index].iter().map(move |early| (early, late)));
    let value = median(pairs.map(|(early, late)| (late.1 - early.1) / (late.0 - early.0)))?;
    let noise = scatter(points.iter().map(|(x, y)| y - value * x))?;
    let middle = median(points.iter().map(|(x, _)| *x))?;
    let squares: f64 = points.iter().map(|(x, _)| (x - middle).powi(2)).sum();
    Some(Estimate { value, uncertainty: student_t(points.len() - 2) * noise / squares.sqrt() })
}

/// The factor of the first cause, where each point is two causes and what came of them together.
pub(super) fn first_factor(points: impl Iterator<Item = [f64; 3]> + Clone) -> Option<f64> {
    let sum = |one: usize, other: usize| points.clone().map(|point| point[one] * point[other]).sum::<f64>();
    let factor = (sum(0, 2) * sum(1, 1) - sum(1, 2) * sum(0, 1)) / (sum(0, 0) * sum(1, 1) - sum(0, 1).powi(2));
    factor.is_finite().then_some(factor)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wild_point_moves_no_line() {
        let points = [(1.0, 2.0), (2.0, 4.0), (3.0, 6.0), (4.0, 8.0), (5.0, 90.0)];
        assert_eq!(slope(points.into_iter(), 0.001).unwrap().value, 2.0);
        assert_eq!(trend(&points).unwrap().value, 2.0);
    }

    #[test]
    fn two_causes_are_told_apart() {
        let points = [[1.0, 0.0, 3.0], [1.0, 1.0, 8.0], [2.0, 1.0, 11.0]];
        assert_eq!(first_factor(points.into_iter()), Some(3.0));
    }
}
