//! Reading what a function takes and returns.

use syn::{Error, FnArg, GenericArgument, PathArguments, Result, ReturnType, Type, parse_quote};

pub(crate) struct Signature {
    pub(crate) parameters: Vec<Parameter>,
    /// What travels home.
    pub(crate) output: Type,
    /// Whether the function returns a `Result<_, FinishError>` of that.
    pub(crate) is_fallible: bool,
}

pub(crate) enum Parameter {
    Scope,
    Team,
    Owned(Type),
    /// A reference to this, whose owned form travels.
    Borrowed(Type),
}

impl Signature {
    pub(crate) fn read(signature: &syn::Signature) -> Result<Self> {
        let refuse = |reason: &str| Err(Error::new_spanned(signature, reason));
        let generics = &signature.generics;
        if generics.lifetimes().count() < generics.params.len() {
            return refuse("a remote function cannot be generic; write one for each type");
        }
        if signature.asyncness.is_some() || signature.unsafety.is_some() {
            return refuse("a remote function cannot be `async` or `unsafe`");
        }
        let returned = match &signature.output {
            ReturnType::Default => parse_quote!(()),
            ReturnType::Type(_, returned) => (**returned).clone(),
        };
        if matches!(plain(&returned), Type::Never(_)) {
            return refuse("a remote function cannot return `!`; leave the type out");
        }
        let success = success_of(&returned).cloned();
        Ok(Self {
            parameters: (signature.inputs.iter().map(Parameter::read)).collect::<Result<_>>()?,
            is_fallible: success.is_some(),
            output: success.unwrap_or(returned),
        })
    }
}

impl Parameter {
    fn read(argument: &FnArg) -> Result<Self> {
        let refuse = |reason: &str| Err(Error::new_spanned(argument, reason));
        let FnArg::Typed(typed) = argument else {
            return refuse("a remote function cannot be a method");
        };
        if typed.attrs.iter().any(|it| it.path().is_ident("cfg")) {
            return refuse(
                "a remote function's parameter cannot have `#[cfg]`; put it on the function",
            );
        }
        match plain(&typed.ty) {
            Type::Reference(reference) if is_named(&reference.elem, "Scope") => Ok(Self::Scope),
            Type::Reference(reference) if is_named(&reference.elem, "Team") => {
                match reference.mutability {
                    Some(_) => Ok(Self::Team),
                    None => refuse("a remote function takes its team as `&mut Team`"),
                }
            }
            Type::Reference(reference) if reference.mutability.is_none() => {
                Ok(Self::Borrowed((*reference.elem).clone()))
            }
            Type::Reference(_) => refuse(
                "a remote function gets a copy of its argument, so the caller would not see a \
                 change; take it by value, and return it",
            ),
            Type::ImplTrait(_) => refuse("a remote function cannot be generic; name the type"),
            owned => Ok(Self::Owned(owned.clone())),
        }
    }
}

/// The `T` of a `Result<T, FinishError>`. Behind an alias it is no serde value, and so an error.
fn success_of(returned: &Type) -> Option<&Type> {
    let Type::Path(path) = plain(returned) else {
        return None;
    };
    let last = path.path.segments.last()?;
    let PathArguments::AngleBracketed(arguments) = &last.arguments else {
        return None;
    };
    match Vec::from_iter(&arguments.args)[..] {
        [GenericArgument::Type(value), GenericArgument::Type(error)]
            if last.ident == "Result" && is_named(error, "FinishError") =>
        {
            Some(value)
        }
        _ => None,
    }
}

fn is_named(kind: &Type, name: &str) -> bool {
    let Type::Path(path) = plain(kind) else {
        return false;
    };
    (path.path.segments.last()).is_some_and(|last| last.ident == name)
}

/// A type without the invisible brackets that a `macro_rules!` puts around it.
fn plain(kind: &Type) -> &Type {
    match kind {
        Type::Group(group) => plain(&group.elem),
        _ => kind,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_cannot_travel_is_refused_with_its_reason() {
        for (signature, reason) in [
            ("fn f<T>(t: T)", "cannot be generic"),
            ("fn f<const N: usize>()", "cannot be generic"),
            ("fn f(t: impl Copy)", "cannot be generic"),
            ("async fn f()", "`async`"),
            ("unsafe fn f()", "`unsafe`"),
            ("fn f() -> !", "leave the type out"),
            ("fn f(team: &Team)", "`&mut Team`"),
            ("fn f(#[cfg(unix)] n: u8)", "put it on the function"),
            ("fn f(&self)", "a method"),
            ("fn f(v: &mut Vec<u8>)", "take it by value"),
        ] {
            let error = Signature::read(&syn::parse_str(signature).unwrap()).err();
            assert!(error.unwrap().to_string().contains(reason), "{signature}");
        }
    }
}
