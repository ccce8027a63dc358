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

// The norm of each row of the matrix's skew part, which is about the flux that convection carries through the face.
template <class M> void skew_norms(BlockMatrix<M> matrix, Matrix norms) {
    with_block_size(matrix.block, [&](auto b) {
        for (Index row = 0; row < matrix.rows(); row++) {
            double* squares = &norms(row);
            matrix.each_block(b, row, [&](Index column, const M* block) {
                if (column >= matrix.rows()) return;
                matrix.each_block(b, column, [&](Index back, const M* mirrored) {
                    for (Index j = 0; back == row && j < b; j++)
                        for (Index i = 0; i < b; i++) squares[i] += std::pow(block[j * b + i] - mirrored[i * b + j], 2);
                });
            });
            for (Index i = 0; i < b; i++) squares[i] = std::sqrt(squares[i]) / 2;
        }
    });
}

// Of the matrix with `shifts` on its diagonal; in double precision, on the transposes of the block rows.
// The result is about the binary logarithm of the worst patch's condition number.
template <class M, class T> Index factorise_patches(BlockMatrix<M> matrix, Matrix shifts, Envelopes envelopes, View<T, 1> factors) {
    const Ragged& patches = envelopes.patches;
    const Ints<1>&first = envelopes.first, &starts = envelopes.starts;
    std::vector<Index> places(shifts.size(), -1);
    Scratch for_patch, for_row, for_inverse;
    double worst = 1;
    auto factorise = [&](Index patch, auto b) {
        const Index low = patches.offsets[patch], high = patches.offsets[patch + 1];
        const Matrix done = for_patch((starts[high] - starts[low]) * b, b), inverse = for_inverse(b, b);
        for (Index i = low; i < high; i++) places[patches.values[i]] = i;
        for (Index i = low; i < high; i++) {
            const Index width = (starts[i + 1] - starts[i]) * b, left = low + first[i], own = (i - left) * b;
            const Matrix row = for_row(width, b);
            std::fill_n(row.data, width * b, 0.0);
            matrix.each_block(b, patches.values[i], [&](Index column, const M* values) {
                if (places[column] >= 0) std::copy_n(values, b * b, &row((places[column] - left) * b));
            });
            double stiffest = 0;
            for (Index j = 0; j < b; j++) stiffest = std::max(stiffest, std::abs(row(own + j, j) += shifts(patches.values[i], j)));
            for (Index k = left; k < i; k++) {
                const Index begin = starts[k] + k + 1 - low - first[k], length = (starts[k + 1] - begin) * b;
                multiply_by_block(1, done.rows((begin - starts[low]) * b, length), row.rows((k - left) * b, b), b, true, row.rows((k + 1 - left) * b, length));
            }
            for (Index j = 0; j < b * b; j++) inverse.data[j] = std::exchange((&row(own))[j], j % (b + 1) ? 0.0 : -1.0);
            invert(inverse, b);
            for (Index j = 0; j < b; j++) worst = std::max(worst, stiffest * std::abs(inverse(j, j)));
            multiply_by_block(-1, row, inverse, b, false, done.rows((starts[i] - starts[low]) * b, width));
        }
        for (Index i = low; i < high; i++) places[patches.values[i]] = -1;
        std::copy_n(done.data, done.size() * b, factors.data + starts[low] * b * b);
    };
    with_block_size(matrix.block, [&](auto b) {
        for (Index patch = 0; patch < patches.size(); patch++) factorise(patch, b);
    });
    return std::ilogb(std::min(worst, 1e300));
}

// For these patches in turn, x_P += A_PP⁻¹ (rhs − A x)_P.
template <class M, class T> void relax(BlockMatrix<M> matrix, Envelopes envelopes, View<T, 1> factors, Index begin, Index end, View<M, 2> rhs, View<M, 2> x) {
    const Index *offsets = envelopes.patches.offsets.data, *faces = envelopes.patches.values.data;
    const Index *first = envelopes.first.data, *starts = envelopes.starts.data;
    with_block_size(matrix.block, [&](auto b) {
        std::vector<T> for_patch, room(b), correction(b);
        std::vector<M> image(b), wide_room(b);
        for (Index patch = begin; patch < end; patch++) {
            const Index low = offsets[patch], high = offsets[patch + 1];
            if (Index(for_patch.size()) < (high - low) * b) for_patch.resize((high - low) * b);
            T* work = for_patch.data();
            for (Index i = low; i < high; i++) {
                BlockSum<M, decltype(b)> sum(b, wide_room.data());
                // What is read soon is fetched now, as the hardware cannot foresee it.
                const M* ahead = matrix.values_of(faces[std::min(i + 2, offsets[end] - 1)]);
                for (Index k = starts[i] * b * b; k < starts[i + 1] * b * b; k += 16) __builtin_prefetch(factors.data + k + 1024, 0, 2);
                matrix.each_block(b, faces[i], [&](Index column, const M* block) __attribute__((always_inline)) {
                    for (Index line = 0; line < b * b - 1; line += 64 / sizeof(M)) __builtin_prefetch(ahead + line, 0, 2);
                    sum.add(block, x.data + column * b), ahead += b * b;
                });
                sum.store(image.data());
                for (Index j = 0; j < b; j++) work[(i - low) * b + j] = rhs.data[faces[i] * b + j] - image[j];
            }
            for (Index i = low; i < high; i++) {
                BlockSum<T, decltype(b)> sum(b, room.data());
                sum.add(factors.data + starts[i] * b * b, i + 1 - low - first[i], work + first[i] * b);
                sum.store(work + (i - low) * b);
            }
            for (Index i = high; i-- > low;) {
                T* own = work + (i - low) * b;
                const Index upper = starts[i] + i + 1 - low - first[i];
                BlockSum<T, decltype(b)> sum(b, room.data());
                sum.add(factors.data + upper * b * b, starts[i + 1] - upper, own + b);
                sum.store(correction.data());
                for (Index j = 0; j < b; j++) x.data[faces[i] * b + j] += own[j] += correction[j];
            }
        }
    });
}
