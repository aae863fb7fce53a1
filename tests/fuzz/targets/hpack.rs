//! Any bytes decode or fail cleanly, and whatever decodes survives another hop.
#![no_main]

use h2tap::hpack::{Decoder, Encoder, EncoderOptions, HeaderList};

libfuzzer_sys::fuzz_target!(|steps: Vec<(Option<u16>, &[u8])>| {
    let mut options = EncoderOptions::default();
    options.protect_secrets = false;
    let (mut decoder, mut encoder, mut next_hop) =
        (Decoder::new(), Encoder::with_options(options), Decoder::new());
    decoder.set_max_list_size(2000);
    let (mut list, mut arrived) = (HeaderList::new(), HeaderList::new());
    for (limit, block) in steps {
        if let Some(limit) = limit.map(usize::from) {
            decoder.set_table_size_limit(limit);
            encoder.set_table_size_limit(limit);
            next_hop.set_table_size_limit(limit);
        }
        if let Err(error) = decoder.decode(block, &mut list) {
            return assert!(error.offset <= block.len());
        }
        let table = decoder.table();
        assert_eq!(table.iter().map(|entry| entry.size()).sum::<usize>(), table.size());
        assert!(table.size() <= table.max_size());

        let mut forwarded = Vec::new();
        encoder.encode(&list, &mut forwarded);
        next_hop.decode(&forwarded, &mut arrived).unwrap();
        assert_eq!(arrived, list);
    }
});
