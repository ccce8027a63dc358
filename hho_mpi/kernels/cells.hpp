// A batch's local vectors and Jacobians, and static condensation.
//
// A local vector runs through the components. Each has the cell's modes, and then those of each face if it has any.
#pragma once
#include "dense.hpp"

// One term's Jacobian on the cells of a batch. It can be applied, or added to a cell's matrix.
struct Operator {
    virtual ~Operator() = default;
    virtual bool is_shared() const { return false; }  // alike on all the cells
    virtual void apply(Index cell, double* x, double* y) = 0;
    virtual void add_to(Index cell, const Matrix& matrix) = 0;
};

// Where a field lies in a local vector.
struct Span {
    static constexpr int members = 2;
    Index first, step;
    Index operator[](Index component) const { return first + component * step; }
};

// Entries that are given, as (cell, test component, mode, trial component, mode), and repeated along the diagonal.
struct Block : Operator {
    Floats<5> values;
    Floats<1> scale;
    Span test, trial;
    Index repeats;
    bool is_mirrored;  // its transpose is added too

    template <class Work> INLINE void each_row(Index cell, Work work) const {
        for (Index i = 0; i < values.shape[1]; i++)
            for (Index j = 0; j < values.shape[3]; j++)
                for (Index a = 0; a < values.shape[2]; a++)
                    for (Index r = 0; r < repeats; r++) work(&values(cell, i, a, j), test[i + r] + a, trial[j + r]);
    }
    bool is_shared() const override { return values.size() == 1 && scale.size() == 1; }
    void apply(Index cell, double* x, double* y) override {
        const double factor = scale[cell];
        for (Index i = 0; i < values.shape[1]; i++)
            for (Index j = 0; j < values.shape[3]; j++) {
                const Matrix entries{&values(cell, i, 0, j), {values.shape[2], values.shape[4]}, {values.strides[2], 1}};
                auto tests = [&](double* vector) { return Matrix{vector + test[i], {repeats, entries.shape[0]}, {test.step, 1}}; };
                auto trials = [&](double* vector) { return Matrix{vector + trial[j], {repeats, entries.shape[1]}, {trial.step, 1}}; };
                add_dots(factor, trials(x), entries, tests(y));
                if (is_mirrored) multiply(factor, tests(x), entries, true, trials(y));
            }
    }
    void add_to(Index cell, const Matrix& matrix) override {
        const double factor = scale[cell];
        each_row(cell, [&, width = values.shape[4]](const double* entries, Index row, Index column) {
            add_multiple(factor, entries, &matrix(row, column), width);
            for (Index b = 0; is_mirrored && b < width; b++) matrix(column + b, row) += factor * entries[b];
        });
    }
};

inline Operator* block(Floats<5> values, Floats<1> scale, Span test, Span trial, Index repeats, bool is_mirrored) {
    auto made = new Block;
    std::tie(made->values, made->scale, made->test, made->trial) = std::tie(values, scale, test, trial);
    made->repeats = repeats, made->is_mirrored = is_mirrored;
    return made;
}

inline Index are_shared(std::vector<Operator*> operators) {
    return std::all_of(operators.begin(), operators.end(), [](Operator* each) { return each->is_shared(); });
}

inline void apply(std::vector<Operator*> operators, Matrix x, Matrix y) {
    for (Index cell = 0; cell < y.size(); cell++)
        for (Operator* each : operators) each->apply(cell, &x(cell), &y(cell));
}

// Between the mesh's modes, (cells or faces, components, modes), and local vectors. Scattering adds.
template <bool Gathers> void exchange(Floats<3> in_cells, Floats<3> on_faces, Ints<1> cells, Ints<2> faces, Matrix local) {
    auto move = [](double* __restrict whole, double* __restrict own, auto count) {
        for (Index a = 0; a < count; a++) Gathers ? own[a] = whole[a] : whole[a] += own[a];
        return own + count;
    };
    with_constant<1, 2, 3, 4, 6>(on_faces.shape[2], [&](auto modes) {
        for (Index cell = 0; cell < cells.size(); cell++) {
            double* own = &local(cell);
            for (Index i = 0; i < in_cells.shape[1]; i++) {
                own = move(&in_cells(cells[cell], i), own, in_cells.shape[2]);
                for (Index f = 0; i < on_faces.shape[1] && f < faces.shape[1]; f++) own = move(&on_faces(faces(cell, f), i), own, modes);
            }
        }
    });
}

struct Elimination {
    static constexpr int members = 3;
    Floats<3> inverse, lower, extension;
};

//     [inner  upper]
//     [lower  outer]   gives   outer − lower inner⁻¹ upper,   and the extension inner⁻¹ upper
//
// A cell's matrix is formed and condensed in one pass, so it never leaves the cache. The faces that are not free are
// left unfinished. The result is the first cell that is singular, or −1.
inline Index condense(std::vector<Operator*> operators, Index size, Ints<1> inner, Ints<2> outer, View<bool, 2> is_free,
                      Floats<3> schur, Elimination kept) {
    const Index n = inner.size(), block = outer.shape[1], faces = outer.shape[0], all = faces * block;
    Scratch for_matrix, for_upper;
    const Matrix matrix = for_matrix(size, size), upper = for_upper(n, all);
    auto take = [&](const Index* rows, const Index* columns, const Matrix& target) {
        for (Index i = 0; i < target.shape[0]; i++) {
            double *__restrict source = &matrix(rows[i]), *__restrict row = &target(i);
            for (Index j = 0; j < target.shape[1]; j++) row[j] = source[columns[j]];
        }
    };
    Index singular = -1;
    for (Index cell = 0; cell < schur.size(); cell++) {
        const Matrix inverse = kept.inverse[cell], lower = kept.lower[cell], extension = kept.extension[cell];
        std::fill_n(matrix.data, size * size, 0.0);
        for (Operator* each : operators) each->add_to(cell, matrix);
        take(inner.data, inner.data, inverse), take(inner.data, outer.data, upper);
        take(outer.data, inner.data, lower), take(outer.data, outer.data, schur[cell]);
        if (!invert(inverse) && singular < 0) singular = cell;

        auto each_run = [&](auto work) {  // of faces that are all free or all not. Most cells have one
            for (Index first = 0, last; first < faces; first = last) {
                for (last = first; last < faces && is_free(cell, last) == is_free(cell, first);) last++;
                work(is_free(cell, first), first * block, (last - first) * block);
            }
        };
        each_run([&](bool is_needed, Index column, Index columns) {
            const Matrix part = extension.block(0, column, n, columns);
            multiply(1, inverse.block(0, 0, n, is_needed * n), upper.block(0, column, n, columns), false, part);
            each_run([&](bool is_too, Index row, Index rows) {
                if (is_needed && is_too) multiply(-1, lower.rows(row, rows), part, true, schur[cell].block(row, column, rows, columns));
            });
        });
    }
    return singular;
}

// matrices += weights rows rowsᵀ, cell by cell.
inline void add_outer_products(Floats<1> weights, Matrix rows, Floats<3> matrices) {
    for (Index cell = 0; cell < rows.size(); cell++)
        for (Index i = 0; i < rows.shape[1]; i++)
            if (rows(cell, i)) add_multiple(weights[cell] * rows(cell, i), &rows(cell), &matrices(cell, i), rows.shape[1]);
}
