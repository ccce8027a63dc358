// Between a level and one whose cells are groups of its own. The faces I inside a group are condensed away, and those
// between two groups take the linear functions of one coarse face Γ. Only the fine modes of degree ≤ 1 take part.
#pragma once
#include "blocks.hpp"

struct Groups {
    static constexpr int members = 8;
    Ragged inner, outer, faces;  // by group: the fine faces inside, the coarse ones around, and all the fine ones
    Ints<1> parents;  // of each fine face, or −1 inside a group
    View<bool, 1> is_between;  // two groups on this rank
    Floats<3> modes;  // (fine faces, their modes, coarse modes)
    Ints<1> starts;  // of each group's transfers, by columns: A_II⁻¹ above −A_ΓI A_II⁻¹, and then −A_II⁻¹ A_IΓ
    Index components;

    Index kept() const { return modes.shape[1]; }
    Index linear() const { return modes.shape[2]; }
    Index inner_size(Index group) const { return inner[group].size() * components * kept(); }
    Index outer_size(Index group) const { return outer[group].size() * components * linear(); }

    // work(kept, linear), with both as constants
    template <class Work> INLINE void with_modes(Work work) const {
        auto among = [&](auto d) { kept() == 1 ? work(Constant<1>(), d) : work(d, d); };
        linear() == 2 ? among(Constant<2>()) : among(Constant<3>());
    }
};

// The Galerkin matrix of one group, transposed as PETSc's blocks are. `places` has each fine face's first row in it.
template <Index Kept, Index Linear, class M>
void project_group(const BlockMatrix<M>& fine, const Groups& groups, const Ints<1>& faces, const Index* places, const Matrix& matrix) {
    const Index components = groups.components, b = fine.block, whole = b / components, size = matrix.size();
    auto add = [&](const M* block, double share, Index row, auto tests, Index column, auto trials) {
        double test[Kept][Linear], trial[Kept][Linear];
        std::copy_n(&groups.modes(row), Kept * Linear, *test), std::copy_n(&groups.modes(column), Kept * Linear, *trial);
        for (Index j = 0; j < components; j++)
            for (Index i = 0; i < components; i++) {
                double half[Kept][Linear] = {}, *target = matrix.data + (places[column] + j * trials) * size + places[row] + i * tests;
                for (Index a = 0; a < Kept; a++)
                    for (Index e = 0; e < Kept; e++)
                        for (Index c = 0; c < tests; c++) half[a][c] += share * block[(j * whole + a) * b + i * whole + e] * test[e][c];
                for (Index g = 0; g < trials; g++)
                    for (Index a = 0; a < Kept; a++)
                        for (Index c = 0; c < tests; c++) target[g * size + c] += trial[a][g] * half[a][c];
            }
    };
    auto with_count = [&](Index face, auto work) { groups.parents[face] < 0 ? work(Constant<Kept>()) : work(Constant<Linear>()); };
    std::fill_n(matrix.data, size * size, 0.0);
    for (Index k = 0; k < faces.size(); k++)
        fine.each_block(faces[k], [&, row = faces[k]](Index column, const M* block) {
            if (places[column] < 0) return;
            // A block between two faces of one interface is met from both its groups.
            const double share = groups.is_between[row] && groups.parents[row] == groups.parents[column] ? 0.5 : 1;
            with_count(row, [&](auto tests) { with_count(column, [&](auto trials) { add(block, share, row, tests, column, trials); }); });
        });
}

template <class M, class T> void coarsen_groups(BlockMatrix<M> fine, Index columns, Groups groups, View<T, 1> transfers, BlockMatrix<T> coarse) {
    std::vector<Index> places(columns, -1);
    Scratch for_matrix, for_transfers;
    for (Index group = 0; group < groups.inner.size(); group++) {
        const auto inner = groups.inner[group], outer = groups.outer[group], faces = groups.faces[group];
        const Index n = groups.inner_size(group), rest = groups.outer_size(group), size = n + rest, b = groups.components * groups.kept();
        for (Index k = 0; k < faces.size(); k++) {
            auto slot = [](const Ints<1>& among, Index face) { return std::find(among.data, among.data + among.size(), face) - among.data; };
            const Index face = faces[k], parent = groups.parents[face];
            places[face] = parent < 0 ? slot(inner, face) * b : n + slot(outer, parent) * coarse.block;
        }
        const Matrix matrix = for_matrix(size, size);
        groups.with_modes([&](auto kept, auto linear) { project_group<kept, linear>(fine, groups, faces, places.data(), matrix); });
        for (Index k = 0; k < faces.size(); k++) places[faces[k]] = -1;

        // The slopes that a coarse face of too few fine ones cannot have couple to nothing.
        double largest = 1e-100;
        for (Index i = 0; i < size; i++) largest = std::max(largest, std::abs(matrix(i, i)));
        for (Index i = 0; i < size; i++) matrix(i, i) += (matrix(i, i) == 0) * largest;
        double* found = for_transfers(n * (size + rest)).data;
        const Matrix down = shaped(found, n, size), inverse = down.block(0, 0, n, n), up = shaped(found + n * size, rest, n);
        copy(matrix.block(0, 0, n, n), inverse);
        invert(inverse);  // if it is singular, the Krylov solver fails, on all ranks
        multiply(-1, inverse, matrix.block(0, n, n, rest), false, down.block(0, n, n, rest));
        multiply(-1, matrix.block(n, 0, rest, n), inverse, false, up);
        multiply(1, up, matrix.block(0, n, n, rest), true, matrix.block(n, n, rest, rest));
        with_block_size(coarse.block, [&](auto block) { coarse.template add<true>(block, outer, matrix.block(n, n, rest, rest)); });
        std::copy_n(found, n * (size + rest), transfers.data + groups.starts[group]);
    }
}

// Vectors are (faces, components, modes). `held` has the inner values with the outer held at zero: a restriction
// leaves them for the prolongation that follows. Both add to their result.
template <bool Restricts, class T, class Kept, class Linear>
void transfer_modes(const Groups& groups, Kept kept, Linear linear, const View<T, 1>& transfers, const Floats<1>& held, const Floats<3>& fine, const Floats<3>& coarse) {
    const Index components = groups.components;
    for (Index face = 0; face < fine.size(); face++)
        for (Index i = 0, parent = groups.parents[face]; parent >= 0 && i < components; i++) {
            double *__restrict here = &fine(face, i), *__restrict there = &coarse(parent, i), *__restrict modes = &groups.modes(face);
            for (Index a = 0; a < kept; a++)
                for (Index c = 0; c < linear; c++) Restricts ? there[c] += modes[a * linear + c] * here[a] : here[a] += modes[a * linear + c] * there[c];
        }
    auto each_value = [&](const Ints<1>& faces, const Floats<3>& values, auto modes, auto work) {
        for (Index k = 0, at = 0; k < faces.size(); k++)
            for (Index i = 0; i < components; i++)
                for (Index a = 0; a < modes; a++) work((&values(faces[k], i))[a], at++);
    };
    std::vector<T> x, y;
    for (Index group = 0; group < groups.inner.size(); group++) {
        const Index n = groups.inner_size(group), rest = groups.outer_size(group);
        double* own = held.data + groups.inner.offsets[group] * components * kept;
        const T* down = transfers.data + groups.starts[group];
        x.resize(n + rest), y.assign(n + rest, 0);
        if (!n) continue;
        if (Restricts) {
            each_value(groups.inner[group], fine, kept, [&](double& value, Index at) { x[at] = value; });
            add_product(down, n + rest, n, x.data(), y.data());
            std::copy_n(y.data(), n, own);
            each_value(groups.outer[group], coarse, linear, [&](double& value, Index at) { value += y[n + at]; });
        } else {
            each_value(groups.outer[group], coarse, linear, [&](double& value, Index at) { x[at] = value; });
            add_product(down + n * (n + rest), n, rest, x.data(), y.data());
            each_value(groups.inner[group], fine, kept, [&](double& value, Index at) { value += own[at] + y[at]; });
        }
    }
}

template <class T, bool Restricts> void transfer(Groups groups, View<T, 1> transfers, Floats<1> held, Floats<3> fine, Floats<3> coarse) {
    groups.with_modes([&](auto kept, auto linear) { transfer_modes<Restricts>(groups, kept, linear, transfers, held, fine, coarse); });
}
