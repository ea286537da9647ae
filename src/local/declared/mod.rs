//! Structs of metrics with typed labels: the macro, its fields, and the look-up of a label set.

mod field;
mod look_up;
mod macros;
mod spelling;
mod value;

use std::fmt;
use std::marker::PhantomData;

use super::MetricsMap;
use crate::error::Result;
use crate::metric::Group;
use field::{Field, Handles};

pub(crate) use look_up::Declaration;

/// What [`declare!`](crate::declare) expands to.
pub mod expansion {
    pub use super::field::{Field, FieldKind, Handles};
    pub use super::look_up::Declaration;
    pub use super::spelling::{Snake, unraw};
    pub use super::value::{AsNumber, AsPrinted, AsText, Numbered};
    pub use super::{family, handles};
}

/// A struct of metrics. [`declare!`](crate::declare) implements it, and nothing else should.
pub trait Declared: Sized + Send + Sync + 'static {
    /// The struct of its labels, or `()`.
    type Labels<'a>;

    #[doc(hidden)]
    const FIELDS: &'static [Field];

    /// `handles` are those of the `FIELDS`, in order.
    #[doc(hidden)]
    fn assemble(handles: &mut Handles) -> Self;

    /// Whether none of its series has been removed.
    #[doc(hidden)]
    fn is_whole(&self) -> bool;

    /// Looks under `map`, or else under the current map.
    #[doc(hidden)]
    fn look_up(map: Option<&MetricsMap>, labels: Self::Labels<'_>) -> Group<Self>;
}

/// A [`declare!`](crate::declare)d struct with labels, bound to one registry or map. The struct's
/// `new` makes it. Cheap to clone and to send.
pub struct Family<M> {
    map: MetricsMap,
    _metrics: PhantomData<fn() -> M>,
}

impl<M: Declared> Family<M> {
    /// The metrics of this label set. Wait-free, with no allocation, once they exist and this
    /// thread has met them; blocking if not.
    #[inline]
    pub fn get(&self, labels: M::Labels<'_>) -> Group<M> {
        M::look_up(Some(&self.map), labels)
    }
}

/// The `new` of a struct whose labels have these `names`.
pub fn family<M: Declared>(map: MetricsMap, names: &[&str]) -> Result<Family<M>> {
    field::check(&map, M::FIELDS, names)?;
    let _metrics = PhantomData;
    Ok(Family { map, _metrics })
}

/// The `new` of a struct without labels.
pub fn handles<M: Declared>(map: MetricsMap) -> Result<M> {
    field::check(&map, M::FIELDS, &[])?;
    let handles = M::FIELDS.iter().map(|field| field.handle(&map, &[]));
    Ok(Handles::assemble(handles.collect::<Result<_>>()?))
}

impl<M> Clone for Family<M> {
    fn clone(&self) -> Self {
        let map = self.map.clone();
        Self { map, ..*self }
    }
}

impl<M> fmt::Debug for Family<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Family").field(&self.map).finish()
    }
}
