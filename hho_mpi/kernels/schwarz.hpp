// The LU factors of patches of faces, and the multiplicative sweep that applies them.
//
// A patch's faces are in breadth-first order, so that its factors stay within a narrow envelope. With
// A = (L + D)(1 + U) by blocks, each face keeps one block row of it, by columns: [−D⁻¹L, D⁻¹, −U].
#pragma once
#include "blocks.hpp"

struct Envelopes {
    static constexpr int members = 3;
    Ragged patches;
    Ints<1> first, starts;  // for each face of a patch: its block row's first column there, and its first block
};

// Reorders each patch's faces, and finds the columns that each one's block row runs between.
inline void order_patches(Ragged adjacent, Index faces, Ragged patches, Ints<1> first, Ints<1> last) {
    const Index UNREACHED = faces;
    std::vector<Index> places(faces, -1), queue;
    for (Index patch = 0; patch < patches.size(); patch++)
        for (int search = 0; search < 2; search++) {  // the second starts where the first ended, at a far end
            const auto own = patches[patch];
            auto reach = [&](Index face) {
                if (places[face] == UNREACHED) places[face] = queue.size(), queue.push_back(face);
            };
            queue.clear();
            for (Index i = 0; i < own.size(); i++) places[own[i]] = UNREACHED;
            for (Index i = 0, seed = own.size(), at = patches.offsets[patch]; i < own.size(); i++, at++) {
                while (Index(queue.size()) == i) reach(own[--seed]);
                const auto others = adjacent[queue[i]];
                first[at] = i;
                for (Index k = 0; k < others.size(); k++) {
                    reach(others[k]);
                    if (places[others[k]] >= 0) first[at] = std::min(first[at], places[others[k]]);
                }
                last[at] = queue.size();
            }
            for (Index i = 0; i < own.size(); i++) own[i] = queue[i], places[queue[i]] = -1;
        }
}

// In double precision, on the transposes of the block rows.
// The result is about the binary logarithm of the worst patch's condition number.
template <class T> Index factorise_patches(BlockMatrix matrix, Index faces, Envelopes envelopes, View<T, 1> factors) {
    const auto& [patches, first, starts] = envelopes;
    const Index b = matrix.block;
    std::vector<Index> places(faces, -1);
    Scratch for_patch, for_row, for_inverse;
    double worst = 1;
    for (Index patch = 0; patch < patches.size(); patch++) {
        const Index low = patches.offsets[patch], high = patches.offsets[patch + 1];
        const Matrix done = for_patch((starts[high] - starts[low]) * b, b), inverse = for_inverse(b, b);
        for (Index i = low; i < high; i++) places[patches.values[i]] = i;
        for (Index i = low; i < high; i++) {
            const Index width = (starts[i + 1] - starts[i]) * b, left = low + first[i], own = (i - left) * b;
            const Matrix row = for_row(width, b);
            std::fill_n(row.data, width * b, 0.0);
            matrix.each_block(patches.values[i], [&](Index column, double* values) {
                if (places[column] >= 0) std::copy_n(values, b * b, &row((places[column] - left) * b));
            });
            double stiffest = 0;
            for (Index j = 0; j < b; j++) stiffest = std::max(stiffest, std::abs(row(own + j, j)));
            for (Index k = left; k < i; k++) {
                const Index begin = starts[k] + k + 1 - low - first[k], length = (starts[k + 1] - begin) * b;
                multiply(1, done.rows((begin - starts[low]) * b, length), row.rows((k - left) * b, b), true, row.rows((k + 1 - left) * b, length));
            }
            for (Index j = 0; j < b * b; j++) inverse.data[j] = std::exchange((&row(own))[j], j % (b + 1) ? 0.0 : -1.0);
            invert(inverse);
            for (Index j = 0; j < b; j++) worst = std::max(worst, stiffest * std::abs(inverse(j, j)));
            multiply(-1, row, inverse, false, done.rows((starts[i] - starts[low]) * b, width));
        }
        for (Index i = low; i < high; i++) places[patches.values[i]] = -1;
        std::copy_n(done.data, done.size() * b, factors.data + starts[low] * b * b);
    }
    return std::ilogb(std::min(worst, 1e300));
}

// y += Σ_k blocks[k] x[columns[k]]. A block's last register overlaps the one before.
template <class Size> INLINE void add_blocks_product(const double* blocks, Size, Index count, const std::int32_t* columns, const double* x, double* y) {
    constexpr int b = Size(), WIDTH = std::min(VECTOR_BYTES / 8, b < 4 ? 2 : b < 8 ? 4 : 8), PACKS = (b + WIDTH - 1) / WIDTH, WAYS = PACKS > 3 ? 2 : 3;
    using L = Lanes<double, WIDTH>;
    typename L::Pack sums[WAYS][PACKS] = {};
    for (Index k = 0; k < count; k++, blocks += b * b) {
        const double* own = x + Index(columns[k]) * b;
        _Pragma("GCC unroll 48") for (int line = 0; line < b * b; line += 8) __builtin_prefetch(blocks + line + 384);
        _Pragma("GCC unroll 18") for (int j = 0; j < b; j++)
            _Pragma("GCC unroll 9") for (int p = 0; p < PACKS; p++) sums[j % WAYS][p] += L::at(blocks + j * b + std::min(p * WIDTH, b - WIDTH)) * own[j];
    }
    for (int p = 0; p < PACKS; p++) {
        for (int way = 1; way < WAYS; way++) sums[0][p] += sums[way][p];
        sums[0][p] += L::at(y + std::min(p * WIDTH, b - WIDTH));
    }
    for (int p = 0; p < PACKS; p++) L::at(y + std::min(p * WIDTH, b - WIDTH)) = sums[0][p];
}

// For these patches in turn, x_P += A_PP⁻¹ (rhs − A x)_P.
template <class T> void relax(BlockMatrix matrix, Envelopes envelopes, View<T, 1> factors, Index begin, Index end, Matrix rhs, Matrix x) {
    const Ragged& patches = envelopes.patches;
    const Ints<1> first = envelopes.first, starts = envelopes.starts;
    with_block_size(matrix.block, [&](auto b) {
        std::vector<T> for_patch, for_sum(b);
        Scratch for_image;
        double* image = for_image(Index(b)).data;
        for (Index patch = begin; patch < end; patch++) {
            const Index low = patches.offsets[patch], high = patches.offsets[patch + 1];
            if (Index(for_patch.size()) < (high - low) * b) for_patch.resize((high - low) * b);
            T *work = for_patch.data(), *sum = for_sum.data();
            for (Index i = low; i < high; i++) {
                T* own = work + (i - low) * b;
                for (Index j = 0; j < b; j++) image[j] = -(&rhs(patches.values[i]))[j], sum[j] = 0;
                matrix.each_run(patches.values[i], [&](const std::int32_t* columns, Index count, double* values) __attribute__((always_inline)) {
                    if constexpr (!std::is_integral_v<decltype(b)>)
                        add_blocks_product(values, b, count, columns, x.data, image);
                    else
                        for (Index k = 0; k < count; k++) add_product(values + k * b * b, b, b, x.data + columns[k] * b, image);
                });
                for (Index j = 0; j < b; j++) own[j] = -image[j];
                add_product(factors.data + starts[i] * b * b, b, (i + 1 - low - first[i]) * b, work + first[i] * b, sum);
                for (Index j = 0; j < b; j++) own[j] = sum[j];
            }
            for (Index i = high; i-- > low;) {
                T* own = work + (i - low) * b;
                const Index upper = starts[i] + i + 1 - low - first[i];
                add_product(factors.data + upper * b * b, b, (starts[i + 1] - upper) * b, own + b, own);
                for (Index j = 0; j < b; j++) x.data[patches.values[i] * b + j] += own[j];
            }
        }
    });
}
