//! Works out whether `09/03/2017` is in March or in September.

use jiff::civil::Date;

use super::clock::midnight_ms;
use crate::import::options::DateOrder;
use crate::import::refusal::Refusal;
use crate::import::survey::Survey;
use crate::import::text::field;
use crate::import::text::stamp::Stamp;
use crate::import::text::table::get;
use crate::layout::DAY_MS;

/// The sampled dates and times of day, in one order.
struct Trial {
    order: DateOrder,
    times: Vec<(Date, i64)>,
}

/// The order of the dates in `date_column`, with the reason if it is not plain to see.
pub(super) fn find(
    survey: &Survey,
    date_column: usize,
    time_column: usize,
) -> Result<(DateOrder, &'static str), Refusal> {
    let example =
        survey.fields(date_column).find_map(|field| Some((field, Stamp::parse(field).filter(Stamp::has_date)?)));
    let Some((example, stamp)) = example else { return Ok((DateOrder::Ymd, "")) };
    if let Some(order) = survey.options.date_order.or(stamp.evident_order()) {
        return Ok((order, ""));
    }
    let trial = |order| {
        let time = |row| {
            let date = Stamp::parse(get(row, date_column))?.date(order)?;
            Some((date, Stamp::parse(get(row, time_column))?.clock_ms()?))
        };
        Trial { order, times: survey.rows.iter().filter_map(time).collect() }
    };
    let mut trials = Vec::from([DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd].map(trial));
    let most = trials.iter().map(|trial| trial.times.len()).max().unwrap_or(0);
    trials.retain(|trial| trial.times.len() == most);
    // A short year is written last, unless the dates allow nothing else.
    if trials.len() > 1 {
        trials.retain(|trial| trial.order != DateOrder::Ymd || example.contains(&b'-'));
    }
    trials.dedup_by(|left, right| left.times == right.times);
    if let [only] = &trials[..] {
        return Ok((only.order, ", as the dates allow nothing else"));
    }

    if let Some(order) = only(&trials, Trial::runs_through_midnight) {
        return Ok((order, ", as the log runs on through midnight"));
    }
    if let Some(order) = only(&trials, |trial| trial.is_named_in(&survey.stem)) {
        return Ok((order, ", as in the name of the file"));
    }
    let mut pairs = trials[0].times.iter().zip(&trials[1].times).map(|(first, second)| (first.0, second.0));
    let (first, second) = pairs.find(|(first, second)| first != second).unwrap_or_default();
    Err(Refusal::DateOrder { example: field::text(example).into(), first, second })
}

/// The order of the one trial that `fits`.
fn only(trials: &[Trial], fits: impl Fn(&Trial) -> bool) -> Option<DateOrder> {
    let mut fitting = trials.iter().filter(|trial| fits(trial));
    fitting.next().filter(|_| fitting.next().is_none()).map(|trial| trial.order)
}

impl Trial {
    fn runs_through_midnight(&self) -> bool {
        let wall_ms = |(date, clock_ms): (Date, i64)| midnight_ms(date).unwrap_or(0) + clock_ms;
        let is_close = |pair: &[(Date, i64)]| (wall_ms(pair[1]) - wall_ms(pair[0])).abs() < DAY_MS / 2;
        self.times.windows(2).any(|pair| pair[0].0 != pair[1].0 && is_close(pair))
    }

    /// Whether a file's name has the first date with its year first, as `170903` or `2017-09-03`.
    fn is_named_in(&self, name: &str) -> bool {
        let Some((date, _)) = self.times.first() else { return false };
        ["%y%m%d", "%Y-%m-%d", "%Y_%m_%d"].iter().any(|form| name.contains(&date.strftime(form).to_string()))
    }
}
