// A rank's rows of a matrix of dense blocks, in PETSc's own storage: each block by columns, and a row's side by side.
#pragma once
#include <numeric>

#include "sums.hpp"

template <class M> struct BlockRows {
    static constexpr int members = 3;
    Ints<1> offsets;
    View<std::int32_t, 1> columns;
    View<M, 2> values;
};

template <class M> struct BlockMatrix {
    static constexpr int members = 4;
    BlockRows<M> diagonal, off_diagonal;  // PETSc's two parts of the owned rows
    BlockRows<M> overlap;  // copies of other ranks' rows, which are numbered after those
    Index block;

    Index rows() const { return diagonal.offsets.size() + overlap.offsets.size() - 2; }

    INLINE const M* values_of(Index row) const {
        const Index owned = diagonal.offsets.size() - 1;
        const auto& part = row < owned ? diagonal : overlap;
        return part.values.data + part.offsets.data[row < owned ? row : row - owned] * block * block;
    }
    // work(column, values) for each of the row's blocks
    template <class Size, class Work> INLINE void each_block(Size b, Index row, Work work) const {
        const Index owned = diagonal.offsets.size() - 1;
        const auto* part = row < owned ? &diagonal : &overlap;
        for (row -= row < owned ? 0 : owned; part; part = part == &diagonal && off_diagonal.columns.size() ? &off_diagonal : nullptr)
            for (Index k = part->offsets.data[row], last = part->offsets.data[row + 1]; k < last; k++)
                work(part->columns.data[k], part->values.data + k * b * b);
    }
    template <class Work> INLINE void each_block(Index row, Work work) const { each_block(block, row, work); }
    // A dense matrix over these faces, of which the negative ones are dropped.
    template <bool IsTransposed, class Size> INLINE void add(Size b, const Ints<1>& faces, const Matrix& matrix) const {
        for (Index r = 0; r < faces.size(); r++)
            if (faces[r] >= 0)
                each_block(b, faces[r], [&](Index column, M* __restrict sums) {
                    for (Index s = 0; s < faces.size(); s++)
                        if (faces[s] == column)
                            for (Index j = 0; j < b; j++)
                                for (Index i = 0; i < b; i++) sums[j * b + i] += IsTransposed ? (&matrix(s * b + j))[r * b + i] : (&matrix(r * b + i))[s * b + j];
                });
    }
};

// Degrees 0 to 2 in 3D, and 0 to 3 in 2D.
template <class Work> INLINE void with_block_size(Index block, Work work) { with_constant<2, 3, 4, 6, 8, 9, 18>(block, work); }

inline void add_cells(BlockMatrix<double> matrix, Ints<2> faces, Floats<3> matrices) {
    with_block_size(matrix.block, [&](auto b) {
        for (Index cell = 0; cell < faces.size(); cell++) matrix.add<false>(b, faces[cell], matrices[cell]);
    });
}

// The same for the part of an `AIJ` whose columns the rank owns. Each row starts with the blocks of its face's `pattern`.
inline void add_cells_to_rows(Ragged pattern, Ints<1> starts, Floats<1> values, Index block, Ints<2> faces, Floats<3> matrices) {
    std::vector<Index> places(faces.shape[1]);
    with_block_size(block, [&](auto b) {
        for (Index cell = 0; cell < faces.size(); cell++)
            for (Index r = 0; r < faces.shape[1]; r++) {
                const Index face = faces(cell, r);
                if (face < 0) continue;
                const Ints<1> columns = pattern[face];
                for (Index s = 0; s < faces.shape[1]; s++) places[s] = std::find(columns.data, columns.data + columns.size(), faces(cell, s)) - columns.data;
                for (Index i = 0; i < b; i++)
                    for (Index s = 0; s < faces.shape[1]; s++)
                        if (faces(cell, s) >= 0) add_multiple(1, &matrices(cell, r * b + i) + s * b, values.data + starts[face * b + i] + places[s] * b, b);
            }
    });
}

// The columns of each row in turn: a block of them from each of its face's `firsts`, and then its `others`.
template <class I> void list_columns(Ragged firsts, Index block, Ragged others, View<I, 1> columns) {
    I* next = columns.data;
    for (Index row = 0; row < others.size(); row++) {
        for (Index face = row / block, k = 0; face < firsts.size() && k < firsts[face].size(); k++, next += block) std::iota(next, next + block, firsts[face][k]);
        next = std::copy_n(others[row].data, others[row].size(), next);
    }
}

// Blocks that the rows have no place for are dropped.
template <class M> void add_blocks(BlockMatrix<M> matrix, Ints<1> rows, Ints<1> columns, View<M, 2> blocks) {
    for (Index k = 0; k < rows.size(); k++)
        matrix.each_block(rows[k], [&](Index column, M* sums) {
            for (Index j = 0; column == columns[k] && j < blocks.shape[1]; j++) sums[j] += blocks(k, j);
        });
}
