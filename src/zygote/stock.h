/* Free blocks of one size, held back from their allocator while a zygote loads. They are wiped, and the one
 * at the lowest address is handed out first.
 *
 * An allocator reuses the block that was freed last, so a value that a load drops can still change where all
 * later objects lie, and twins would differ everywhere. Here an object's place depends only on which others
 * exist. The blocks come from the allocator, so whoever frees one past us does no harm. */
#pragma once

#include "base/macro.h"

/* Starts zeroed. It is for one thread. */
typedef struct Stock {
    struct StockBlock *lowest;
    size_t n_ordered; /* in the last order */
} Stock;

typedef void *Supplier(void *userdata, size_t size);

/* `size` is at least that of two pointers. */
void stock_put(Stock *stock, void *block, size_t size);
/* Orders many at once, so that a short-lived block seldom causes an order. */
void stock_fill(Stock *stock, size_t size, Supplier *supply, void *userdata);
/* Fills the stock if it is empty. Returns NULL for lack of memory. */
void *stock_take(Stock *stock, size_t size, Supplier *supply, void *userdata);

/* Leaves the blocks allocated, and all zero. They lie among the preload's objects, so a fork that used them
 * would copy a page for every few. */
void stock_abandon(Stock *stock);
