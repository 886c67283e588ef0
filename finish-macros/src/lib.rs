//! The `#[remote]` attribute. Use it through the `async-finish` crate, which documents it.

mod signature;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{Error, FnArg, Item, ItemFn, ItemImpl, Pat, Result, parse_quote};

use signature::{Parameter, Signature};

#[expect(
    missing_docs,
    reason = "they are on the re-export, where they can be tested"
)]
#[proc_macro_attribute]
pub fn remote(
    options: proc_macro::TokenStream,
    item: proc_macro::TokenStream,
) -> proc_macro::TokenStream {
    let expansion = match syn::parse(item.clone()) {
        _ if !options.is_empty() => Err(refuse(options.into(), "`#[remote]` takes no options")),
        Ok(Item::Fn(function)) => expand_function(&function),
        Ok(Item::Impl(block)) => expand_impl(block),
        Ok(other) => Err(refuse(quote!(#other), MISPLACED)),
        Err(error) => Err(error),
    };
    let with_item =
        |error: Error| TokenStream::from_iter([item.into(), error.into_compile_error()]);
    expansion.unwrap_or_else(with_item).into()
}

const MISPLACED: &str = "`#[remote]` goes on a function, or on an `impl` of `Bag` or `Iterative`";

fn refuse(tokens: TokenStream, reason: &str) -> Error {
    Error::new_spanned(tokens, reason)
}

/// The `impl` with a hash of its text, and the tasks of its trait in the registry.
fn expand_impl(mut block: ItemImpl) -> Result<TokenStream> {
    let Some((_, path, _)) = &block.trait_ else {
        return Err(refuse(block.self_ty.to_token_stream(), MISPLACED));
    };
    if !block.generics.params.is_empty() {
        let reason = "a remote `impl` cannot be generic; write one for each type";
        return Err(refuse(block.generics.to_token_stream(), reason));
    }
    let (kind, source) = (&block.self_ty, fingerprint(&quote!(#block)));
    let registration = register(&quote!(<#kind as #path>::__TASKS));
    (block.items).push(parse_quote!(const PUT_THE_REMOTE_ATTRIBUTE_ON_THIS_IMPL: u64 = #source;));
    Ok(quote!(#block #registration))
}

/// Has the linker add a slice of entries to the registry.
fn register(entries: &TokenStream) -> TokenStream {
    let private = quote!(::async_finish::__private);
    quote! {
        const _: () = {
            #[#private::linkme::distributed_slice(#private::ASYNC_FINISH_TASKS)]
            #[linkme(crate = #private::linkme)]
            static __TASKS: &[#private::Entry] = #entries;
        };
    }
}

/// The function, a type of the same name, and its entry in the registry.
fn expand_function(function: &ItemFn) -> Result<TokenStream> {
    let signature = Signature::read(&function.sig)?;
    let (name, visibility, output) = (&function.sig.ident, &function.vis, &signature.output);
    let private = quote!(::async_finish::__private);
    let [scope, team] = ["scope", "team"].map(|name| Ident::new(name, Span::mixed_site()));

    let (mut names, mut types, mut passed) = (Vec::new(), Vec::new(), Vec::new());
    for (index, parameter) in signature.parameters.iter().enumerate() {
        let argument = argument_name(function, index);
        passed.push(match parameter {
            Parameter::Scope => quote!(#scope),
            Parameter::Team => quote!(#private::team::<Self>(#team)),
            Parameter::Owned(kind) => {
                types.push(quote!(#kind));
                names.push(argument.clone());
                quote!(#argument)
            }
            Parameter::Borrowed(kind) => {
                types.push(quote!(<#kind as ::std::borrow::ToOwned>::Owned));
                names.push(argument.clone());
                quote!(::std::borrow::Borrow::<#kind>::borrow(&#argument))
            }
        });
    }
    let (name_list, type_list) = (list(&names), list(&types));
    let result = match signature.is_fallible {
        true => quote!(#name(#(#passed),*)),
        false => quote!(::std::result::Result::Ok(#name(#(#passed),*))),
    };
    let needs_team = (signature.parameters.iter()).any(|p| matches!(p, Parameter::Team));
    let (head, body) = (&function.sig, &function.block);
    let source = fingerprint(&quote!(#head #body));
    let registration = register(&quote!(&[#private::Entry::of::<#name>()]));
    let combine = combine(name, &signature);
    let summary = format!("Makes remote tasks of the function `{}`.", name.unraw());

    Ok(quote! {
        #function

        #[doc = #summary]
        #[allow(non_camel_case_types)]
        #visibility enum #name {}

        impl #name {
            /// A call with these arguments, which can be sent to any place.
            #[must_use = "a task does nothing until it is sent"]
            #[allow(dead_code, non_snake_case, clippy::too_many_arguments)]
            #visibility fn task(#(#names: #types),*)
                -> impl ::async_finish::RemoteTask<Output = #output>
            {
                #private::Call::<Self>(#name_list)
            }
        }

        impl #private::Function for #name {
            type Arguments = #type_list;
            type Output = #output;
            const SOURCE: u64 = #source;
            const NEEDS_TEAM: bool = #needs_team;

            #[allow(deprecated, non_snake_case, unused_variables, unreachable_code, clippy::unit_arg)]
            fn invoke(
                #name_list: Self::Arguments,
                #scope: &::async_finish::Scope<'_>,
                #team: #private::Membership<'_>,
            ) -> ::std::result::Result<#output, ::async_finish::FinishError> {
                #result
            }
        }

        #combine

        #registration
    })
}

/// The parameter's own name, unless it is a pattern or would hide the function.
fn argument_name(function: &ItemFn, index: usize) -> Ident {
    if let FnArg::Typed(typed) = &function.sig.inputs[index]
        && let Pat::Ident(binding) = &*typed.pat
        && binding.ident != function.sig.ident
        && !binding.ident.to_string().starts_with('_')
    {
        return binding.ident.clone();
    }
    format_ident!("argument_{index}", span = Span::mixed_site())
}

/// `(a, (b, ()))`, as a type, a value or a pattern.
fn list(items: &[impl ToTokens]) -> TokenStream {
    (items.iter()).rfold(quote!(()), |rest, item| quote!((#item, #rest)))
}

/// Lets a `fn(T, T) -> T` combine values.
fn combine(name: &Ident, signature: &Signature) -> Option<TokenStream> {
    let output = &signature.output;
    let [Parameter::Owned(left), Parameter::Owned(right)] = &signature.parameters[..] else {
        return None;
    };
    let is_output = |kind| quote!(#kind).to_string() == quote!(#output).to_string();
    let [a, b] = ["left", "right"].map(|name| Ident::new(name, Span::mixed_site()));
    (is_output(left) && is_output(right) && !signature.is_fallible).then(|| {
        quote! {
            impl ::async_finish::Combine for #name {
                type Value = #output;
                type Task = ::async_finish::__private::Call<Self>;

                #[allow(deprecated)]
                fn combine(#a: #output, #b: #output) -> #output {
                    #name(#a, #b)
                }
            }
        }
    })
}

/// FNV-1a of some tokens. Spaces are left out, as compilers print them differently.
fn fingerprint(tokens: &TokenStream) -> u64 {
    let text = tokens.to_string();
    let bytes = text.bytes().filter(|byte| !byte.is_ascii_whitespace());
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_to_a_function_changes_what_the_ranks_compare() {
        let source = |text| {
            let expansion = expand_function(&syn::parse_str(text).unwrap())
                .unwrap()
                .to_string();
            let (_, rest) = expansion.split_once("const SOURCE").unwrap();
            rest.split(';').next().unwrap().to_owned()
        };
        let original = source("fn f(n: u8) -> u8 { n + 1 }");
        assert_eq!(source("/// Docs.\npub fn f(n:u8)->u8{n+1}"), original);
        assert_ne!(source("fn f(n: u8) -> u8 { n + 2 }"), original);
    }
}
