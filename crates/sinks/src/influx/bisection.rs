//! Finds out which lines of a batch InfluxDB takes, by halving what it refuses. It does no I/O.
//!
//! A 400 can mean one bad line, or a server that refuses everything because of a wrong parameter, a proxy or a foreign
//! schema. Lines are therefore given up only when the server accepts a *witness*, another line of the same batch, both
//! before and after they are singled out. Otherwise the batch stays in the journal.

use std::ops::Range;

use super::answer::Answer;
use super::lines::Lines;

/// How many lines are tried as a witness in one attempt. The next attempt draws others.
const MAX_WITNESSES: usize = 8;

pub(super) struct Bisection {
    /// What is left to do, with the next step last. Each step is one request.
    steps: Vec<Step>,
    /// The most lines that a request may have, as far as the server has said.
    max_lines: usize,
    needs_witness: bool,
    losses: Losses,
}

enum Step {
    Send(Range<usize>),
    /// Of lines that were refused for age together, the newest tells. So a long backlog needs no request for each.
    SendNewest(Range<usize>),
    FindWitness {
        candidate: usize,
        others: Vec<usize>,
        complaint: String,
    },
    ConfirmWitness(usize),
}

/// What became of the lines that were not stored.
#[derive(Default)]
pub(super) struct Losses {
    pub(super) expired: u64,
    /// Each refused line, with what the server said of it.
    pub(super) refused: Vec<(usize, String)>,
}

/// The server takes no witness, with this complaint.
pub(super) struct AllRefused(pub(super) String);

impl Bisection {
    pub(super) fn new(lines: &Lines, skip_refused: bool) -> Self {
        Self {
            steps: vec![Step::Send(0..lines.len())],
            max_lines: lines.len(),
            needs_witness: !skip_refused,
            losses: Losses::default(),
        }
    }

    /// The lines to send now, which stay the same until an answer is handled. `None` once all are accounted for.
    pub(super) fn next_request(&mut self, lines: &Lines) -> Option<Range<usize>> {
        while let Some(Step::Send(range)) = self.steps.last()
            && range.len() > self.max_lines
        {
            let range = range.clone();
            self.steps.pop();
            self.send_halves(range);
        }
        let line = match self.steps.last()? {
            Step::Send(range) => return Some(range.clone()),
            Step::SendNewest(range) => lines.newest(range.clone()),
            Step::FindWitness { candidate: line, .. } | Step::ConfirmWitness(line) => *line,
        };
        Some(line..line + 1)
    }

    /// Takes the answer to the last request.
    pub(super) fn handle_answer(&mut self, answer: Answer, lines: &Lines) -> Result<(), AllRefused> {
        let Some(step) = self.steps.pop() else { return Ok(()) };
        match step {
            Step::Send(range) => return self.handle_answer_to_send(range, answer, lines),
            Step::SendNewest(range) if answer == Answer::TooOld => self.losses.expired += range.len() as u64,
            Step::SendNewest(range) => self.send_halves(range),
            Step::FindWitness { candidate, .. } if answer == (Answer::Stored { expired: 0 }) => {
                self.steps.insert(0, Step::ConfirmWitness(candidate));
            }
            Step::FindWitness { others, complaint, .. } => return self.find_witness(others, complaint),
            Step::ConfirmWitness(_) => {
                if let Answer::Refused(complaint) | Answer::TooLarge(complaint) = answer {
                    return Err(AllRefused(complaint));
                }
            }
        }
        Ok(())
    }

    pub(super) fn into_losses(self) -> Losses {
        self.losses
    }

    fn handle_answer_to_send(&mut self, range: Range<usize>, answer: Answer, lines: &Lines) -> Result<(), AllRefused> {
        let is_one_line = range.len() == 1;
        match answer {
            Answer::Stored { expired } => self.losses.expired += expired.min(range.len() as u64),
            Answer::TooOld if is_one_line => self.losses.expired += 1,
            Answer::TooOld => self.steps.push(Step::SendNewest(range)),
            Answer::TooLarge(_) if !is_one_line => {
                self.max_lines = range.len().div_ceil(2);
                self.send_halves(range);
            }
            Answer::TooLarge(complaint) | Answer::Refused(complaint) => {
                if is_one_line {
                    self.losses.refused.push((range.start, complaint.clone()));
                } else {
                    self.send_halves(range);
                }
                if self.needs_witness {
                    self.needs_witness = false;
                    return self.find_witness(witness_candidates(lines), complaint);
                }
            }
        }
        Ok(())
    }

    fn send_halves(&mut self, range: Range<usize>) {
        let middle = range.start + range.len() / 2;
        self.steps.push(Step::Send(middle..range.end));
        self.steps.push(Step::Send(range.start..middle));
    }

    fn find_witness(&mut self, mut candidates: Vec<usize>, complaint: String) -> Result<(), AllRefused> {
        let Some(candidate) = candidates.pop() else { return Err(AllRefused(complaint)) };
        self.steps.push(Step::FindWitness { candidate, others: candidates, complaint });
        Ok(())
    }
}

/// The lines to try, last first. Where there are readings they are among those, since an accepted alarm says nothing
/// about their measurement.
fn witness_candidates(lines: &Lines) -> Vec<usize> {
    let mut candidates: Vec<_> = (0..lines.len()).filter(|line| lines.is_reading(*line)).collect();
    if candidates.is_empty() {
        candidates.extend(0..lines.len());
    }
    // The newest is always tried: it is the one to pass when the trouble is over.
    let newest = candidates.pop();
    fastrand::shuffle(&mut candidates);
    candidates.truncate(MAX_WITNESSES - 1);
    candidates.extend(newest);
    candidates
}
