// Σ_k B_k x_k, for square blocks that are stored by columns. Where their size is a constant, it stays in the registers.
#pragma once
#include "dense.hpp"

// A column's last register overlaps the one before. Independent sums hide each other's latency.
template <class T, class Size> struct BlockSum {
    static constexpr int b = Size(), WIDTH = std::min<int>(VECTOR_BYTES / sizeof(T), b < 4 ? 2 : b < 8 ? 4 : 8);
    static constexpr int PACKS = (b + WIDTH - 1) / WIDTH, WAYS = PACKS > 3 ? 2 : std::min(b, 3);
    using L = Lanes<T, WIDTH>;
    typename L::Pack sums[WAYS][PACKS] = {};

    INLINE BlockSum(Size, T*) {}
    INLINE static int place(int pack) { return std::min(pack * WIDTH, b - WIDTH); }
    INLINE void add(const T* block, const T* x) {
        _Pragma("GCC unroll 18") for (int j = 0; j < b; j++)
            _Pragma("GCC unroll 9") for (int p = 0; p < PACKS; p++) sums[j % WAYS][p] += L::at(block + j * b + place(p)) * x[j];
    }
    INLINE void add(const T* blocks, Index count, const T* x) {
        for (Index k = 0; k < count; k++) add(blocks + k * b * b, x + k * b);
    }
    INLINE void store(T* values) {
        _Pragma("GCC unroll 9") for (int p = 0; p < PACKS; p++) {
            _Pragma("GCC unroll 2") for (int way = 1; way < WAYS; way++) sums[0][p] += sums[way][p];
            L::at(values + place(p)) = sums[0][p];
        }
    }
};

// A column of three takes a register of four, with a neighbour from within the block.
template <class T> struct BlockSum<T, Constant<3>> {
    using L = Lanes<T, 4>;
    typename L::Pack first = {}, second = {}, third = {};

    INLINE BlockSum(Constant<3>, T*) {}
    INLINE void add(const T* block, const T* x) { first += L::at(block) * x[0], second += L::at(block + 3) * x[1], third += L::at(block + 5) * x[2]; }
    INLINE void add(const T* blocks, Index count, const T* x) {
        for (Index k = 0; k < count; k++) add(blocks + 9 * k, x + 3 * k);
    }
    INLINE void store(T* values) {
        first += second + typename L::Pack{third[1], third[2], third[3], third[0]};
        values[0] = first[0], values[1] = first[1], values[2] = first[2];
    }
};

template <class T> struct BlockSum<T, Index> {
    Index b;
    T* sum;

    INLINE BlockSum(Index b, T* room) : b(b), sum(room) { std::fill_n(sum, b, 0); }
    INLINE void add(const T* block, const T* x) { add(block, 1, x); }
    INLINE void add(const T* blocks, Index count, const T* x) { add_product(blocks, b, count * b, x, sum); }
    INLINE void store(T* values) { std::copy_n(sum, b, values); }
};

// As `multiply`, where `square` is one block and all rows are contiguous.
template <class Size> INLINE void multiply_by_block(double alpha, const Matrix& a, const Matrix& square, Size b, bool adds, const Matrix& c) {
    if constexpr (std::is_integral_v<Size> || Size() > 4) multiply(alpha, a, square, adds, c);
    else
        for (Index row = 0; row < a.size(); row++) {
            double product[Size::value];
            BlockSum<double, Size> sum(b, nullptr);
            sum.add(square.data, a.data + row * b), sum.store(product);
            for (Index j = 0; j < b; j++) c.data[row * b + j] = (adds ? c.data[row * b + j] : 0) + alpha * product[j];
        }
}
