//! The macro, which spells out types and leaves the work to [`Declaration`](super::Declaration).

/// Declares structs of metrics with typed labels, and enums for those labels.
///
/// ```
/// use oneup_metrics::{Registry, declare};
///
/// declare! {
///     pub enum Outcome { Hit, NotFound }
///
///     pub struct Reads {
///         /// Reads of the cache.
///         pub count: Counter = "cache.reads",
///         /// The size of a value that was read.
///         pub size: Histogram = "cache.size" in Bytes,
///     } by Read<'a> { table: &'a str, shard: u16, outcome: Outcome }
/// }
///
/// let registry = Registry::new();
/// let _enabled = registry.map().enable();
/// let reads = Reads::get(Read { table: "users", shard: 7, outcome: Outcome::Hit });
/// reads.count.inc();
/// reads.size.record(512);
/// assert_eq!(reads.count.value(), 1);
/// ```
///
/// - **A field** is a `Counter`, `Gauge`, `Meter`, `Histogram` or `Timer`, with its path and
///   optionally a [`Unit`](crate::Unit). The first paragraph of its doc comment is its help text.
/// - **`by`** names a struct of labels, and may be left out. A value is a string, an integer, or
///   anything that is `AsRef<str>` or `Display`. `status: u16 = "http.status"` gives a label another
///   name than its field's.
/// - **An enum's** values are its variants' names in snake case, or as given: `Get = "GET"`.
///
/// Each struct is `Clone` and `Debug`, and has these functions. `place` is a `&Registry` or a
/// [`MetricsMap`](crate::MetricsMap), to which the paths are relative.
///
/// | function | gives |
/// |---|---|
/// | `get(labels)`, or `get()` without labels | the [`Group`](crate::Group) of all its metrics under the enabled map |
/// | `new(place)`, with labels | a [`Family`](crate::Family), whose `get` needs no enabling |
/// | `new(place)`, without | the struct itself, with its series at zero |
///
/// `get` is wait-free, with no allocation, once the label set exists and this thread has met it.
/// Otherwise it makes all the struct's series, and blocks. It never fails: each update of a series
/// that was refused is counted under `oneup.dropped`, and logged. `new` blocks, and fails for an
/// invalid path or label name, and for a path that holds another kind.
#[macro_export]
macro_rules! declare {
    () => {};
    (
        $(#[$meta:meta])* $vis:vis enum $name:ident {
            $($(#[$variant_meta:meta])* $variant:ident $(= $text:literal)?),+ $(,)?
        }
        $($rest:tt)*
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        $vis enum $name {
            $($(#[$variant_meta])* $variant),+
        }

        impl ::core::convert::AsRef<str> for $name {
            #[inline]
            fn as_ref(&self) -> &str {
                match self {
                    $(Self::$variant => $crate::__declare!(@value $variant $($text)?),)+
                }
            }
        }

        impl $crate::__private::Numbered for $name {
            #[inline(always)]
            fn oneup_number(&self) -> u64 {
                *self as u64
            }
        }

        impl ::core::fmt::Display for $name {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                f.pad(::core::convert::AsRef::<str>::as_ref(self))
            }
        }

        $crate::declare!($($rest)*);
    };
    // The labels are parsed further in, so that a mistake in them is not blamed on `by`.
    (
        $(#[$meta:meta])* $vis:vis struct $name:ident $fields:tt
        by $(#[$labels_meta:meta])* $labels:ident $(<$life:lifetime>)? { $($label_fields:tt)* }
        $($rest:tt)*
    ) => {
        $crate::__declare! {
            @labelled [$(#[$meta])*] $vis $name $fields
            [$(#[$labels_meta])*] $labels $($life)? { $($label_fields)* }
        }
        $crate::declare!($($rest)*);
    };
    ($(#[$meta:meta])* $vis:vis struct $name:ident $fields:tt by $($rest:tt)*) => {
        ::core::compile_error!(
            "`by` declares a new struct of labels, as in `by Call<'a> { route: &'a str, status: u16 }`"
        );
    };
    ($(#[$meta:meta])* $vis:vis struct $name:ident $fields:tt $($rest:tt)*) => {
        $crate::__declare!(@struct [$(#[$meta])*] $vis $name $fields ['oneup] [()]);

        #[allow(dead_code)]
        impl $name {
            /// Gets or creates the metrics in a registry or under a map. Blocking.
            $vis fn new(place: impl ::core::convert::Into<$crate::MetricsMap>) -> $crate::Result<Self> {
                $crate::__private::handles(place.into())
            }

            /// The metrics under the enabled map. Wait-free once they exist.
            #[inline]
            $vis fn get() -> $crate::Group<Self> {
                <Self as $crate::Declared>::look_up(::core::option::Option::None, ())
            }
        }

        $crate::declare!($($rest)*);
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __declare {
    (
        @labelled $meta:tt $vis:vis $name:ident $fields:tt
        [$($labels_meta:tt)*] $labels:ident $($life:lifetime)? {
            $($(#[$label_meta:meta])* $label_vis:vis $label:ident: $type:ty $(= $text:literal)?),+ $(,)?
        }
    ) => {
        #[doc = ::core::concat!("The labels of [`", ::core::stringify!($name), "`].")]
        $($labels_meta)*
        $vis struct $labels $(<$life>)? {
            $($(#[$label_meta])* #[allow(missing_docs)] pub $label: $type),+
        }

        $crate::__declare! {
            @struct $meta $vis $name $fields
            ['oneup] [$crate::__declare!(@labels $labels 'oneup $($life)?)]
            $($label: $crate::__declare!(@name $label $($text)?)),+
        }

        #[allow(dead_code, clippy::new_ret_no_self)]
        impl $name {
            /// Checks the declaration, and binds it to a registry or a map. Blocking.
            $vis fn new(
                place: impl ::core::convert::Into<$crate::MetricsMap>,
            ) -> $crate::Result<$crate::Family<Self>> {
                let names = [$($crate::__declare!(@name $label $($text)?)),+];
                $crate::__private::family(place.into(), &names)
            }

            /// The metrics of this label set, under the enabled map. Wait-free once they exist.
            #[inline]
            $vis fn get $(<$life>)? (labels: $labels $(<$life>)?) -> $crate::Group<Self> {
                <Self as $crate::Declared>::look_up(::core::option::Option::None, labels)
            }
        }
    };
    (
        @struct [$($meta:tt)*] $vis:vis $name:ident {
            $(
                $(#[$($attribute:tt)*])*
                $field_vis:vis $field:ident: $kind:ident = $path:literal $(in $unit:ident)?
            ),+ $(,)?
        }
        [$life:lifetime] [$labels:ty] $($label:ident: $text:expr),*
    ) => {
        $($meta)*
        #[derive(Clone, Debug)]
        $vis struct $name {
            $($(#[$($attribute)*])* $field_vis $field: $crate::$kind),+
        }

        impl $crate::Declared for $name {
            type Labels<$life> = $labels;

            const FIELDS: &'static [$crate::__private::Field] = &[$($crate::__private::Field {
                kind: <$crate::$kind as $crate::__private::FieldKind>::KIND,
                path: $path,
                unit: &[$($crate::Unit::$unit)?],
                doc: $crate::__declare!(@doc [] $([$($attribute)*])*),
            }),+];

            fn assemble(handles: &mut $crate::__private::Handles) -> Self {
                Self { $($field: $crate::__private::FieldKind::take(handles)),+ }
            }

            #[inline(always)]
            fn is_whole(&self) -> bool {
                $($crate::__private::FieldKind::is_open(&self.$field))&&+
            }

            #[inline]
            fn look_up(
                map: ::core::option::Option<&$crate::MetricsMap>,
                _labels: Self::Labels<'_>,
            ) -> $crate::Group<Self> {
                #[allow(unused_imports)]
                use $crate::__private::{AsNumber as _, AsPrinted as _, AsText as _};
                static DECLARATION: $crate::__private::Declaration<$name> =
                    $crate::__private::Declaration::new();
                DECLARATION.by_values(
                    map,
                    const { &[$($text),*] },
                    [$((&&$crate::__private::Label(&_labels.$label)).oneup_value().value()),*],
                )
            }
        }
    };
    (@doc [$($line:expr),*]) => { &[$($line),*] };
    (@doc [$($line:expr),*] $([doc = $more:expr])+) => { &[$($line,)* $($more),+] };
    (@doc [$($line:expr),*] [doc = $next:expr] $($rest:tt)*) => {
        $crate::__declare!(@doc [$($line,)* $next] $($rest)*)
    };
    (@doc $lines:tt $other:tt $($rest:tt)*) => { $crate::__declare!(@doc $lines $($rest)*) };
    (@labels $labels:ident $life:lifetime) => { $labels };
    (@labels $labels:ident $life:lifetime $declared:lifetime) => { $labels<$life> };
    (@name $label:ident) => { $crate::__private::unraw(::core::stringify!($label)) };
    (@name $label:ident $text:literal) => { $text };
    (@value $variant:ident $text:literal) => { $text };
    (@value $variant:ident) => {
        const {
            const NAME: &str = ::core::stringify!($variant);
            const { &$crate::__private::Snake::<{ 2 * NAME.len() }>::new(NAME) }.text()
        }
    };
}
