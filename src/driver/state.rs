//! What the driver's routes share.

use super::metrics::RequestMetrics;
use crate::resolver::Resolver;

pub(super) struct Driver {
    pub(super) resolver: Resolver,
    pub(super) metrics: RequestMetrics,
}
