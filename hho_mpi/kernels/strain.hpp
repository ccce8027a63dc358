// The viscous form's part in a cell, for moduli that vary within it:
//
//     ∫ e(v)·(ν + a ⊗ b) e(u),    e_s(u) = Σ factor_ij (Gu)_ij  over the (i, j) whose component is s
//
// ν comes as the means of ν φ_a φ_b. The vectors a and b come at the points of a rule, with its weights in a.
#pragma once
#include "cells.hpp"

struct Strain {
    static constexpr int members = 4;
    Floats<4> gradient;  // (cell, j, mode, local mode)
    Floats<1> measures;
    Ints<2> component;
    Matrix factor;
};

struct Moduli {
    static constexpr int members = 4;
    Floats<3> products, basis, left, right;  // the rule may have no points
};

struct StrainForm : Operator, Strain, Moduli {
    Span of_u;
    Index d, n, size, count, q;
    Scratch scratch[5];

    StrainForm(const Strain& strain, const Moduli& moduli, Span of_u)
        : Strain(strain), Moduli(moduli), of_u(of_u), d(component.shape[0]), n(gradient.shape[2]), size(gradient.shape[3]), count(left.shape[1]), q(left.shape[2]) {}

    void apply(Index cell, double* x, double* y) override {
        const Matrix strain = scratch[0](count, n), stress = scratch[1](count, n);
        std::fill_n(strain.data, count * n, 0.0);
        each_entry([&](Index i, Index j, Index s) {
            for (Index a = 0; a < n; a++) strain(s, a) += factor(i, j) * dot(&gradient(cell, j, a), x + of_u[i], size);
        });
        multiply(1, strain, products[cell], false, stress);
        if (q) {
            const Matrix at = scratch[2](count, q);
            multiply(1, strain, basis[cell], false, at);
            for (Index p = 0; p < q; p++) {
                double along = 0;
                for (Index s = 0; s < count; s++) along += right(cell, s, p) * at(s, p);
                for (Index s = 0; s < count; s++) at(s, p) = left(cell, s, p) * along;
            }
            multiply(1, at, basis[cell].transposed(), true, stress);
        }
        each_entry([&](Index i, Index j, Index s) {
            for (Index a = 0; a < n; a++) add_multiple(measures[cell] * factor(i, j) * stress(s, a), &gradient(cell, j, a), y + of_u[i], size);
        });
    }

    void add_to(Index cell, const Matrix& matrix) override {
        const Matrix moduli = by_modes(cell), stress = scratch[4](count * n, d * size);
        std::fill_n(stress.data, count * n * d * size, 0.0);
        each_entry([&](Index i, Index j, Index s) {
            const Index first = q ? 0 : s * n, rows = q ? count * n : n;  // ν alone couples no two components
            multiply(factor(i, j), moduli.block(first, s * n, rows, n), gradient[cell][j], true, stress.block(first, i * size, rows, size));
        });
        each_entry([&](Index i, Index j, Index s) {
            multiply(measures[cell] * factor(i, j), gradient[cell][j].transposed(), stress.rows(s * n, n), true, matrix.block(of_u[i], of_u.first, size, d * size));
        });
    }

    // Square in (component, mode). Each block is symmetric in its modes, so half of their pairs are enough.
    Matrix by_modes(Index cell) {
        const Matrix pairs = scratch[0](n * (n + 1) / 2, q), outer = scratch[1](q, count * count);
        const Matrix sums = scratch[2](pairs.size(), count * count), moduli = scratch[3](count * n, count * n);
        for (Index a = 0, k = 0; q && a < n; a++)
            for (Index b = 0; b <= a; b++, k++) {
                double *__restrict row = &pairs(k), *one = &basis(cell, a), *other = &basis(cell, b);
                for (Index p = 0; p < q; p++) row[p] = one[p] * other[p];
            }
        for (Index p = 0; p < q; p++)
            for (Index s = 0; s < count; s++)
                for (Index t = 0; t < count; t++) outer(p, s * count + t) = left(cell, s, p) * right(cell, t, p);
        multiply(1, pairs, outer, false, sums);
        for (Index a = 0, k = 0; a < n; a++)
            for (Index b = 0; b <= a; b++, k++)
                for (Index s = 0; s < count; s++)
                    for (Index t = 0; t < count; t++)
                        moduli(s * n + a, t * n + b) = moduli(s * n + b, t * n + a) = sums(k, s * count + t) + (s == t) * products(cell, a, b);
        return moduli;
    }

    template <class Work> INLINE void each_entry(Work work) const {
        for (Index i = 0; i < d; i++)
            for (Index j = 0; j < gradient.shape[1]; j++) work(i, j, component(i, j));
    }
};

inline Operator* strain_form(Strain strain, Moduli moduli, Span of_u) { return new StrainForm(strain, moduli, of_u); }

// Σ_r left_r ⊗ right_r within one field, on the cells that have a row in those arrays. The others have −1.
struct OuterProducts : Operator {
    Ints<1> rows;
    Floats<3> left, right;
    Index first;

    void apply(Index cell, double* x, double* y) override {
        for (Index r = 0, row = rows[cell], size = left.shape[2]; row >= 0 && r < left.shape[1]; r++)
            add_multiple(dot(&right(row, r), x + first, size), &left(row, r), y + first, size);
    }
    void add_to(Index cell, const Matrix& matrix) override {
        if (const Index row = rows[cell], size = left.shape[2]; row >= 0)
            multiply(1, left[row].transposed(), right[row], true, matrix.block(first, first, size, size));
    }
};

inline Operator* outer_products(Ints<1> rows, Floats<3> left, Floats<3> right, Span span) {
    auto made = new OuterProducts;
    made->rows = rows, made->left = left, made->right = right, made->first = span.first;
    return made;
}
