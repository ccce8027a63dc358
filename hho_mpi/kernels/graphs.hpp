// Greedy passes over graphs, whose every choice depends on those before.
#pragma once
#include "views.hpp"

// The first colour that none of a patch's faces has met.
inline void colour_patches(Ragged patches, Index faces, Ints<1> colours) {
    std::vector<std::uint64_t> used(faces);  // a bit for each colour
    for (Index patch = 0; patch < patches.size(); patch++) {
        const auto own = patches[patch];
        std::uint64_t taken = 0;
        for (Index k = 0; k < own.size(); k++) taken |= used[own[k]];
        for (colours[patch] = 0; taken >> colours[patch] & 1 && colours[patch] < 62;) colours[patch]++;
        for (Index k = 0; k < own.size(); k++) used[own[k]] |= std::uint64_t(1) << colours[patch];
    }
}

// Each item in turn takes its strongest free partner, unless that link is under `weak` times its strongest.
// A link counts once more for each pair that it lies alongside, so a grid stays one and has few faces.
inline void pair_items(Ragged links, Floats<1> strengths, double weak, bool leave_none_alone, Ints<1> labels) {
    std::vector<Index> last_met_by(labels.size(), -1);  // of each pair
    for (Index item = 0, count = 0; item < labels.size(); item++) {
        if (labels[item] >= 0) continue;
        Index strongest = -1, free = -1;
        double strongest_link = 0, best = 0;
        for (Index link = links.offsets[item]; link < links.offsets[item + 1]; link++) {
            const Index other = links.values[link];
            if (strengths[link] > 1.05 * strongest_link) strongest = other, strongest_link = strengths[link];
            if (labels[other] >= 0) last_met_by[labels[other]] = item;
        }
        for (Index link = links.offsets[item]; link < links.offsets[item + 1]; link++) {
            const Index other = links.values[link];
            if (labels[other] >= 0 || !(strengths[link] > weak * strongest_link)) continue;
            const auto beyond = links[other];
            const auto alongside = std::count_if(beyond.data, beyond.data + beyond.size(), [&](Index each) { return labels[each] >= 0 && last_met_by[labels[each]] == item; });
            if (const double worth = strengths[link] * (1 + alongside); worth > 1.05 * best) free = other, best = worth;
        }
        if (free >= 0) labels[item] = labels[free] = count++;
        else labels[item] = leave_none_alone && strongest >= 0 ? labels[strongest] : count++;
    }
}

// Whether another patch holds each one whole. Of equal ones the first is not held. A patch's faces are in order.
inline void find_held(Ragged patches, Ragged holders, View<bool, 1> is_held) {
    for (Index patch = 0; patch < patches.size(); patch++) {
        const auto own = patches[patch], rivals = holders[own[0]];
        is_held[patch] = std::any_of(rivals.data, rivals.data + rivals.size(), [&](Index rival) {
            const auto other = patches[rival];
            return std::pair(other.size(), -rival) > std::pair(own.size(), -patch) && std::includes(other.data, other.data + other.size(), own.data, own.data + own.size());
        });
    }
}
