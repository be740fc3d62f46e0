//! Macros that declare a query or a form once, for both its parser and its OpenAPI description.
//!
//! serde cannot do this job: the errors must name the first mistake in the order of the fields, an
//! empty value counts as absent, and several structs may share one query.

/// Declares structs of query parameters. Each derives `IntoParams`, and gets a `take` function that
/// takes its fields from [`Params`](crate::Params) in their order.
///
/// A field is `name: Type`, and is required unless its type is an `Option`. It may go on with:
///
/// - `as "key"` after the name, if the parameter is spelt differently;
/// - `[joined]` after the type, for a list with commas that may also be given several times;
/// - `= parser`, to parse an optional field by a function instead of by `FromStr`;
/// - `=> check`, an expression whose `Err` refuses the request before later fields are read.
///
/// Arguments in brackets after the struct's name become arguments of `take`, for use in checks.
///
/// ```
/// lcc_net::query! {
///     struct Paging {
///         /// This comment is the parameter's description.
///         page_size as "pageSize": Option<u32>,
///     }
/// }
/// let mut params = lcc_net::Params::parse(b"pageSize=20");
/// assert_eq!(Paging::take(&mut params).unwrap().page_size, Some(20));
/// ```
#[macro_export]
macro_rules! query {
    (@parse $field:ident, Option, $parser:expr) => { $field.optional_with($parser) };
    (@parse $field:ident, Option) => { $field.optional() };
    (@parse $field:ident, $required:ident) => { $field.required() };
    ($(
        $(#[$($attribute:tt)*])*
        $visibility:vis struct $name:ident $(($argument:ident: $argument_type:ty))? {$(
            $(#[$($field_attribute:tt)*])*
            $field:ident $(as $key:literal)?: $outer:ident $(<$inner:ident>)? $([$adapt:ident])?
                $(= $parser:expr)? $(=> $check:expr)?,
        )+}
    )+) => {$(
        $(#[$($attribute)*])*
        #[derive(utoipa::IntoParams)]
        #[into_params(parameter_in = Query)]
        $visibility struct $name {$(
            $(#[$($field_attribute)*])*
            $(#[param(rename = $key)])?
            pub $field: $outer $(<$inner>)?,
        )+}

        impl $name {
            /// Takes and parses these parameters, and leaves any others.
            pub fn take(
                params: &mut $crate::Params,
                $($argument: $argument_type)?
            ) -> Result<Self, $crate::Problem> {
                $(
                    let field = params.take_field([$($key,)? stringify!($field)][0])$(.$adapt())?;
                    let $field: $outer $(<$inner>)? =
                        $crate::query!(@parse field, $outer $(, $parser)?)?;
                    $($check?;)?
                )+
                Ok(Self { $($field),+ })
            }
        }
    )+};
}

/// Declares a form in which one field decides which of the others matter. The struct derives
/// `ToSchema`, and its `take` function fills it with [`Field`](crate::Field)s, so the handler parses
/// only those that it needs. Fields that the struct does not name are ignored.
///
/// A field is `name: Type` or `name as "key": Type`, and is described as optional unless its
/// `#[schema]` attribute says otherwise.
#[macro_export]
macro_rules! form {
    (
        $(#[$($attribute:tt)*])*
        $visibility:vis struct $name:ident {$(
            $(#[$($field_attribute:tt)*])*
            $field:ident $(as $key:literal)?: $parsed:ident,
        )+}
    ) => {
        $(#[$($attribute)*])*
        #[derive(utoipa::ToSchema)]
        $visibility struct $name {$(
            $(#[$($field_attribute)*])*
            #[schema(value_type = Option<$parsed> $(, rename = $key)?)]
            pub $field: $crate::Field<$parsed>,
        )+}

        impl $name {
            /// Sorts a form's values into these fields.
            pub fn take(mut params: $crate::Params) -> Self {
                Self { $($field: params.take_field([$($key,)? stringify!($field)][0])),+ }
            }
        }
    };
}
