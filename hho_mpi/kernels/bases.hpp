// Orthonormal bases, and the integrals of their products.
#pragma once
#include "dense.hpp"

// L⁻¹, where L Lᵀ is the Gram matrix with its diagonal times 1 + shift. That matrix is overwritten.
inline void inverse_cholesky(const Matrix& gram, double shift, const Matrix& inverse) {
    const Index n = gram.size();
    double defect = 0;  // near the identity, first order will do
    for (Index i = 0; i < n; i++) {
        for (Index j = 0; j < n; j++) inverse(i, j) = j < i ? -gram(i, j) : 0;
        inverse(i, i) = 1.5 - gram(i, i) * (1 + shift) / 2;
        defect += dot(&gram(i), &gram(i), i) + (inverse(i, i) - 1) * (inverse(i, i) - 1);
    }
    for (Index i = 0; !(defect < 1e-17) && i < n; i++) {
        double *row = &gram(i), *result = &inverse(i);
        for (Index j = 0; j < i; j++) row[j] = (row[j] - dot(row, &gram(j), j)) * inverse(j, j);
        row[i] = std::sqrt(row[i] * (1 + shift) - dot(row, row, i));
        std::fill_n(result, i, 0.0);
        result[i] = 1 / row[i];
        for (Index j = 0; j < i; j++) add_multiple(-row[j] * result[i], &inverse(j), result, j + 1);
    }
}

INLINE Matrix weighted(const Matrix& rows, const Floats<1>& weights, Scratch& scratch) {
    const Matrix result = scratch(rows.shape[0], rows.shape[1]);
    for (Index a = 0; a < rows.shape[0]; a++)
        for (Index p = 0; p < rows.shape[1]; p++) (&result(a))[p] = weights.data[p] * (&rows(a))[p];
    return result;
}

// The transpose of that, which is what a product with many rows wants.
INLINE Matrix weighted_columns(const Matrix& rows, const Floats<1>& weights, Scratch& scratch) {
    const Matrix columns = scratch(rows.shape[1], rows.shape[0]);
    for (Index a = 0; a < rows.shape[0]; a++)
        for (Index p = 0; p < rows.shape[1]; p++) columns(p, a) = weights[p] * rows(a, p);
    return columns;
}

// In place, by Cholesky factors of the Gram matrix. Each pass restores the digits that the one before lost.
inline void orthonormalise(Floats<3> values, Floats<2> weights, Floats<1> shifts, Floats<3> coefficients) {
    const Index n = values.shape[1], q = values.shape[2];
    Scratch for_squares, spare;
    const auto squares = for_squares(2, n, n);
    const Matrix gram = squares[0], step = squares[1];
    auto each_band = [n](auto work) {  // of a lower triangle, from the last up
        for (Index end = n; end > 0; end -= 12) work(std::max<Index>(end - 12, 0), std::min<Index>(end, 12), end);
    };
    auto transform = [&](const Matrix& rows) {
        each_band([&](Index first, Index count, Index end) {
            multiply(1, step.block(first, 0, count, end), rows.rows(0, end), false, spare(count, rows.shape[1]));
            copy(spare(count, rows.shape[1]), rows.rows(first, count));
        });
    };
    for (Index item = 0; q && item < values.size(); item++)
        for (Index pass = 0; pass < shifts.size(); pass++) {
            std::fill_n(gram.data, n * n, 0.0);
            each_band([&](Index first, Index count, Index end) {
                add_dots(1, weighted(values[item].rows(first, count), weights[item], spare), values[item].rows(0, end), gram.rows(first, count));
            });
            inverse_cholesky(gram, shifts[pass], step);
            transform(values[item]);
            pass ? transform(coefficients[item]) : copy(step, coefficients[item]);
        }
}

// ∫ φ_a φ_b φ_c. Each is found once, with its lowest mode first, and then put in its other places.
inline void tabulate_products(Floats<3> values, Floats<2> weights, Floats<4> table) {
    const Index n = values.shape[1], q = values.shape[2];
    Scratch for_columns, for_pairs;
    for (Index shape = 0; shape < values.size(); shape++) {
        const Matrix phi = values[shape], columns = weighted_columns(phi, weights[shape], for_columns);
        const auto products = table[shape];
        for (Index a = 0; a < n; a++) {
            const Matrix pairs = for_pairs(n - a, q);
            for (Index b = a; b < n; b++)
                for (Index p = 0; p < q; p++) pairs(b - a, p) = (&phi(a))[p] * (&phi(b))[p];
            multiply(1, pairs, columns.block(0, a, q, n - a), false, products[a].block(a, a, n - a, n - a));
            for (Index b = a; b < n; b++)
                for (Index c = a; c < n; c++) products(b, a, c) = products(b, c, a) = products(a, b, c);
        }
    }
}
