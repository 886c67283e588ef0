//! The `#[remote]` attribute. Use it through the `async-finish` crate, which documents it.

mod signature;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{Error, FnArg, ItemFn, Pat, Result};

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
    let mut tokens = TokenStream::from(item.clone());
    let expansion = syn::parse(item).and_then(|function| expand(options.into(), &function));
    tokens.extend(expansion.unwrap_or_else(Error::into_compile_error));
    tokens.into()
}

/// What is added beside the function: a type of the same name, and its entry in the registry.
fn expand(options: TokenStream, function: &ItemFn) -> Result<TokenStream> {
    if !options.is_empty() {
        return Err(Error::new_spanned(options, "`#[remote]` takes no options"));
    }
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
    let source = fingerprint(function);
    let combine = combine(name, &signature);
    let summary = format!("Makes remote tasks of the function `{}`.", name.unraw());

    Ok(quote! {
        #[doc = #summary]
        #[allow(non_camel_case_types)]
        #visibility enum #name {}

        impl #name {
            /// A call with these arguments, which can be sent to any place.
            #[must_use = "a task does nothing until it is sent"]
            #[allow(dead_code, clippy::too_many_arguments)]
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

            #[allow(unused_variables, unreachable_code, clippy::unit_arg)]
            fn invoke(
                #name_list: Self::Arguments,
                #scope: &::async_finish::Scope<'_>,
                #team: #private::Membership<'_>,
            ) -> ::std::result::Result<#output, ::async_finish::FinishError> {
                #result
            }
        }

        #combine

        const _: () = {
            #[#private::linkme::distributed_slice(#private::ASYNC_FINISH_TASKS)]
            #[linkme(crate = #private::linkme)]
            static ENTRY: #private::Entry = #private::Entry::of::<#name>();
        };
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

                fn combine(#a: #output, #b: #output) -> #output {
                    #name(#a, #b)
                }
            }
        }
    })
}

/// FNV-1a of the function's tokens. Spaces are left out, as compilers print them differently.
fn fingerprint(function: &ItemFn) -> u64 {
    let (signature, body) = (&function.sig, &function.block);
    let text = quote!(#signature #body).to_string();
    let bytes = text.bytes().filter(|byte| !byte.is_ascii_whitespace());
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    })
}
