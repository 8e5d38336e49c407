//! Takes in samples that another engine asked for.

use super::Learner;
use super::database::Batch;
use crate::engine::points::Sample;
use crate::math::stats;

impl Learner {
    /// Stores each point for reuse, as a draw of the component that accounts for it best. That is only
    /// roughly where it came from, which can slow learning but cannot reach the corrected draws.
    pub fn remember(&mut self, told: &Sample) {
        let mixture = self.whole_mixture();
        let owners: Vec<usize> = told.points.iter().map(|point| stats::arg_max(mixture.log_shares(point))).collect();
        for (k, source) in mixture.components.into_iter().enumerate() {
            let own: Vec<usize> = (0..owners.len()).filter(|&at| owners[at] == k).collect();
            if !own.is_empty() {
                self.database.batches.push_back(Batch { source, sample: told.select(&own), reuses: 0.0 });
            }
        }
    }
}
