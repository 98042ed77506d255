/* Much of what a fork and its exit cost is the kernel's work on each page of the zygote's memory. It handles
 * a huge page in one step, and from Linux 6.9 on it does so even after a write has split the mapping. */
#pragma once

/* In a zygote whose memory is as it will stay. Does nothing before Linux 6.1, or if huge pages are turned
 * off. */
void huge_pages_collapse(void);
