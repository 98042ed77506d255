#include "zygote/stock.h"

#define ORDER_BLOCKS_MIN 16
#define ORDER_SIZE_MIN 2048
#define ORDER_SIZE_MAX ((size_t)32 * 1024)

/* A skew heap. Taking a block and putting it back, which is most of what happens, costs no search. */
typedef struct StockBlock {
    struct StockBlock *left, *right;
} Block;

static Block *merge(Block *first, Block *second) {
    Block *root = NULL, **end = &root;

    while (first && second) {
        Block *lower = first < second ? first : second;
        second = first < second ? second : first;
        first = lower->right;
        lower->right = lower->left;
        *end = lower;
        end = &lower->left;
    }
    *end = first ?: second;
    return root;
}

void stock_put(Stock *stock, void *block, size_t size) {
    stock->lowest = merge(memset(block, 0, size), stock->lowest);
}

void stock_fill(Stock *stock, size_t size, Supplier *supply, void *userdata) {
    const size_t least = MAX(ORDER_SIZE_MIN / size, (size_t)ORDER_BLOCKS_MIN);
    Block *ordered = NULL;

    stock->n_ordered = MAX(MIN(2 * stock->n_ordered, ORDER_SIZE_MAX / size), least);
    /* They come with rising addresses, and are cheapest to put in the other order. */
    for (size_t i = 0; i < stock->n_ordered; i++) {
        Block *block = supply(userdata, size);
        if (!block)
            break;
        block->left = ordered;
        ordered = block;
    }
    for (Block *block; (block = ordered); stock_put(stock, block, size))
        ordered = block->left;
}

static Block *take_lowest(Stock *stock) {
    Block *block = stock->lowest;

    if (block) {
        stock->lowest = merge(block->left, block->right);
        *block = (Block){};
    }
    return block;
}

void *stock_take(Stock *stock, size_t size, Supplier *supply, void *userdata) {
    if (!stock->lowest)
        stock_fill(stock, size, supply, userdata);
    return take_lowest(stock);
}

void stock_abandon(Stock *stock) {
    while (take_lowest(stock))
        ;
    stock->n_ordered = 0;
}
