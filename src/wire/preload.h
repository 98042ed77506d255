/* --preload-default: gets a zygote ready for each of the administrator's definitions, one after the other.
 * Its state lasts as long as the peer's request. */
#pragma once

#include "wire/peer.h"
#include "wire/translate.h"

/* Serves the request as WirePeerOptions describes. Definitions in `vendor_folder` are left out. */
int wire_preload_default(WirePeer *peer, const WireTranslator *translator, const char *vendor_folder,
                         Error *error);
