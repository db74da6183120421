//! The cost model. Its rates are constants, so that a plan is the same on every machine.

use serde::Serialize;

use super::request::{Dealing, Request};
use crate::scheme::{FieldChoice, Partition, Scheme};
use crate::{Layout, Shape, Side};

/// Multiply-adds a second in a matrix product over a 61-bit prime, on one core.
const PRODUCT_RATE: f64 = 6e9;
/// A worker is a server, and multiplies on several cores.
const WORKER_CORES: f64 = 4.0;
/// Multiply-adds a second in a plain product of floats.
const FLOAT_RATE: f64 = 2.5e10;
/// Bytes of A that such a product reads in a second, which bounds it when B is narrow.
const FLOAT_READING_RATE: f64 = 1.5e10;
/// Multiply-adds a second in encoding, checking and decoding.
const CODING_RATE: f64 = 4e9;
/// How much slower exact products and coding are in a 256-bit field.
const WIDE_FIELD_SLOWDOWN: f64 = 15.0;
/// Bytes that a second of the user's CPU sends over TLS.
const SENDING_RATE: f64 = 1.4e9;
/// Bytes that it receives, which is slower because they go to fresh memory.
const RECEIVING_RATE: f64 = 0.9e9;
/// Bytes of masks that it draws, holds and wipes.
const DRAWING_RATE: f64 = 1.5e9;
/// Bytes of a stored bundle that it reads, unseals and wipes.
const UNSEALING_RATE: f64 = 1e9;
/// The user's CPU time for each worker of a job, however small.
const SECONDS_PER_WORKER: f64 = 2e-4;
/// What dealing counts for when it is done ahead: idle time is cheap, but not free.
const IDLE_TIME_WEIGHT: f64 = 0.25;
/// The speed of the user's link in bits a second, unless the request gives it.
pub const DEFAULT_LINK_SPEED: f64 = 1e10;

/// The counts of a scheme that its cost depends on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Counts {
    pub partition: Partition,
    /// The masks of each side.
    pub masks: [usize; 2],
    /// Spares are included.
    pub workers: usize,
    pub dealer_products: usize,
}

impl Counts {
    pub fn of(scheme: &Scheme) -> Self {
        Self {
            partition: scheme.partition(),
            masks: Side::BOTH.map(|side| scheme.masks(side)),
            workers: scheme.workers(),
            dealer_products: scheme.likely_dealer_products(),
        }
    }
}

/// The part of the protocol that a cost is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Step {
    /// Sharing A and B, and getting their product.
    WholeProduct,
    /// Sharing A alone.
    Placing,
    /// Sharing B alone, and getting the product.
    ProductByPlaced,
}

/// The job and the setting that schemes are costed for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Model {
    pub shape: Shape,
    pub link_speed: f64,
    pub field: FieldChoice,
    pub dealing: Dealing,
    /// Whether costs are as 0.1.0 counted them, with one core to a worker and no time for unsealing.
    /// That holds where only K or only L is given, so that such a request keeps its scheme.
    is_first_model: bool,
}

/// What one job costs. Work is in multiply-adds. The user and the dealer have one core each.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Cost {
    /// The shares, to all the workers.
    pub bytes_up: f64,
    /// The answers, from all the workers.
    pub bytes_down: f64,
    /// One worker's product.
    pub worker_work: f64,
    /// Encoding, checking and decoding.
    pub user_work: f64,
    pub dealer_work: f64,
    pub bundle_bytes: f64,
    /// The whole product, done by the user instead.
    pub local_work: f64,
    pub online_seconds: f64,
    pub offline_seconds: f64,
    /// The time of `local_work` with our exact kernel.
    pub local_seconds: f64,
    /// The product's time in plain floats, which round.
    pub float_seconds: f64,
    /// The part of `online_seconds` that the user's link takes.
    pub link_seconds: f64,
    /// The part that the user's CPU takes.
    pub user_seconds: f64,
}

impl Cost {
    /// The time of the job if it waits for its dealer.
    pub fn total_seconds(&self) -> f64 {
        self.online_seconds + self.offline_seconds
    }

    /// Whether the online phase ends sooner than a local exact product.
    pub fn pays_online(&self) -> bool {
        self.online_seconds < self.local_seconds
    }

    /// Whether both phases together do.
    pub fn pays_overall(&self) -> bool {
        self.total_seconds() < self.local_seconds
    }
}

impl Model {
    pub fn new(request: &Request, field: FieldChoice, shape: Shape) -> Self {
        let link_speed = request.link_speed.unwrap_or(DEFAULT_LINK_SPEED);
        let is_first_model = request.k.is_some() != request.l.is_some() && !request.demands_grid();
        Self { shape, link_speed, field, dealing: request.dealing, is_first_model }
    }

    /// The time that schemes are ranked by.
    pub fn seconds(&self, counts: Counts) -> f64 {
        let cost = self.cost(counts);
        let weight = if self.dealing == Dealing::Ahead { IDLE_TIME_WEIGHT } else { 1.0 };
        cost.online_seconds + weight * cost.offline_seconds
    }

    /// The cost of a whole product.
    pub fn cost(&self, counts: Counts) -> Cost {
        self.cost_of(counts, Step::WholeProduct)
    }

    pub fn cost_of(&self, counts: Counts, step: Step) -> Cost {
        let layout = Layout::new(counts.partition, self.shape);
        let volume = |shape: Shape| shape.m as f64 * shape.n as f64 * shape.p as f64;
        let workers = counts.workers as f64;
        let products = counts.dealer_products as f64;
        let shared: &[Side] = match step {
            Step::WholeProduct => &Side::BOTH,
            Step::Placing => &[Side::A],
            Step::ProductByPlaced => &[Side::B],
        };
        // Entries that go to one worker, entries of all the masks, and the work of encoding.
        let [mut up, mut masked, mut encoding] = [0.0; 3];
        for &side in shared {
            let (rows, cols) = layout.share(side);
            let entries = (rows * cols) as f64;
            let masks = counts.masks[side as usize] as f64;
            up += entries;
            masked += masks * entries;
            // An entry of a share sums the blocks and the masks, and is read once more for the check.
            encoding += workers * entries * (counts.partition.blocks(side) as f64 + masks + 1.0);
        }
        let multiplies = step != Step::Placing;
        let down = if multiplies { layout.download() as f64 } else { 0.0 };
        let worker_work = if multiplies { volume(layout.block) } else { 0.0 };
        let decoding = down * (workers + (workers + products) * counts.partition.outputs() as f64);

        let bytes = self.field.bytes_per_element() as f64;
        let slowdown = if self.field.words_per_element() > 1 { WIDE_FIELD_SLOWDOWN } else { 1.0 };
        let product_seconds = |work: f64| slowdown * work / PRODUCT_RATE;
        let bytes_up = workers * up * bytes;
        let bytes_down = workers * down * bytes;
        let bundle_bytes = (masked + products * down) * bytes;
        let is_stored = self.dealing == Dealing::Ahead && step == Step::WholeProduct;
        let stored_bytes = if is_stored && !self.is_first_model { bundle_bytes } else { 0.0 };
        let worker_cores = if self.is_first_model { 1.0 } else { WORKER_CORES };
        let bytes_of_a = 8.0 * self.shape.m as f64 * self.shape.n as f64;
        let link_seconds = (bytes_up + bytes_down) * 8.0 / self.link_speed;
        let user_seconds = slowdown * (encoding + decoding) / CODING_RATE
            + bytes_up / SENDING_RATE
            + bytes_down / RECEIVING_RATE
            + stored_bytes / UNSEALING_RATE
            + workers * SECONDS_PER_WORKER;
        Cost {
            bytes_up,
            bytes_down,
            worker_work,
            user_work: encoding + decoding,
            dealer_work: products * worker_work,
            bundle_bytes,
            local_work: volume(self.shape),
            online_seconds: user_seconds
                + link_seconds
                + product_seconds(worker_work) / worker_cores,
            offline_seconds: masked * bytes / DRAWING_RATE
                + product_seconds(products * worker_work),
            local_seconds: product_seconds(volume(self.shape)),
            float_seconds: (volume(self.shape) / FLOAT_RATE).max(bytes_of_a / FLOAT_READING_RATE),
            link_seconds,
            user_seconds,
        }
    }
}
