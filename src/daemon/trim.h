/* Gives freed memory back to the kernel. By itself free() returns only the top of the heap, so one small
 * allocation that outlives a burst of launches would keep zygoted at the burst's size for good. */
#pragma once

#include <systemd/sd-event.h>

typedef struct Trimmer Trimmer;

/* Trims a second after the loop has done anything else, and so never wakes an idle daemon twice. */
int trimmer_new(sd_event *event, Trimmer **ret);
Trimmer *trimmer_free(Trimmer *trimmer);
