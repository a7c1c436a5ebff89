using Epsf.Joint;

namespace Epsf.Variation;

/// <summary>
/// Fits a distortion to the centres of linked views, with each star's place and each frame's affine map eliminated.
/// </summary>
/// <remarks>
/// Under shifts alone, a quadratic distortion looks like a linear map of each frame. With enough frames,
/// those maps get a prior as wide as their scatter, and what follows the dithers goes to the distortion.
/// </remarks>
internal sealed class DistortionFitter
{
    private const int MostDegree = 5, Sweeps = 4, Rounds = 4, FramesForPrior = 5;

    // In pixels at the field's edge: the σ of a coefficient, and of a frame's linear term at the most and the least.
    private const double Width = 3, FreeMap = 10, FirmMap = 1e-4;

    private readonly Domain domain;
    private readonly Sighting[] sightings;
    private readonly int stars, frames;

    /// <param name="linked">The views of each star, each with its centre less the origin of its map from the star.</param>
    /// <param name="domain">The field.</param>
    public DistortionFitter(IEnumerable<(View View, Point Offset, double Weight)[]> linked, Domain domain)
    {
        this.domain = domain;
        sightings = [.. linked.Where(star => star.Length > 1).OrderBy(star => star.Max(seen => seen.View.Flux)).SelectMany((star, i) => star.Select(seen => new Sighting(
            i,
            seen.View.Frame,
            seen.View.Place,
            Vector256.Create(1, domain.Value(new(X: 1), seen.View.Place), domain.Value(new(Y: 1), seen.View.Place), 0),
            new(seen.View.FromStar.R1[1], seen.View.FromStar.R1[2], seen.View.FromStar.R2[1], seen.View.FromStar.R2[2]),
            seen.Offset,
            seen.Weight)))];
        (stars, frames) = sightings.Length > 0 ? (sightings[^1].Star + 1, sightings.Max(seen => seen.Frame) + 1) : (0, 0);
    }

    public bool HasStars => stars > 0;

    /// <summary>The highest degree whose terms help held-out stars beyond what the frames' maps can, or 0.</summary>
    public int Choose()
    {
        var (byStar, degree) = (EvidenceOfStars(MostDegree, FreeMap), 0);
        var best = new double[stars];
        for (var next = 2; next <= MostDegree; next++)
        {
            var gains = HeldOutGains(byStar, 2 * Term.OfField(1, next).Length);
            (degree, best) = HeldOut.Helps([.. gains.Zip(best, (a, b) => a - b)]) ? (next, gains) : (degree, best);
        }

        return degree;
    }

    public Distortion Fit(int degree)
    {
        var (size, slack) = (2 * Term.OfField(1, degree).Length, FreeMap);
        var hasPrior = sightings.CountBy(seen => seen.Frame).Count(frame => frame.Value >= FrameCorrection.LeastForMap) >= FramesForPrior;
        for (var round = 1; ; round++)
        {
            var total = new Evidence(size);
            Array.ForEach(EvidenceOfStars(degree, slack), star => total.Add(star));
            var result = new Distortion(domain, degree, total.Solve(Width));
            if (!hasPrior || round == Rounds)
            {
                return result;
            }

            var maps = Eliminate([.. sightings.Select(seen => seen.Offset - result.At(seen.Place))], FreeMap);
            var mean = maps.Aggregate((a, b) => (a.X + b.X, a.Y + b.Y));
            var squares = maps.Select(map => (X: map.X - mean.X / frames, Y: map.Y - mean.Y / frames)).Sum(map => map.X[1] * map.X[1] + map.X[2] * map.X[2] + map.Y[1] * map.Y[1] + map.Y[2] * map.Y[2]);
            slack = Math.Clamp(Math.Sqrt(squares / (4 * Math.Max(frames - 3, 1))), FirmMap, FreeMap);
        }
    }

    private double[] HeldOutGains(Evidence[] byStar, int count)
    {
        var (gains, size) = (new double[stars], byStar[0].Target.Length);
        for (var fold = 0; fold < HeldOut.Folds; fold++)
        {
            var (training, part) = (new Evidence(size), new Evidence(count));
            foreach (var star in byStar.Where((_, i) => i % HeldOut.Folds != fold))
            {
                training.Add(star);
            }

            for (var i = 0; i < count; i++)
            {
                training.Normal.AsSpan(i * size, count).CopyTo(part.Normal.AsSpan(i * count));
                part.Target[i] = training.Target[i];
            }

            double[] coefficients = [.. part.Solve(Width), .. new double[size - count]];
            for (var star = fold; star < stars; star += HeldOut.Folds)
            {
                gains[star] = byStar[star].Gain(coefficients);
            }
        }

        return gains;
    }

    /// <summary>Each star's part of the normal equations. The first also has that of the maps' prior.</summary>
    private Evidence[] EvidenceOfStars(int degree, double slack)
    {
        Point[][] columns =
        [
            .. Term.OfField(1, degree).SelectMany(term => (Point[])[new(1, 0), new(0, 1)], (term, axis) => Array.ConvertAll(sightings, seen => domain.Value(term, seen.Place) * axis)),
            Array.ConvertAll(sightings, seen => seen.Offset),
        ];
        var (maps, n) = (Array.ConvertAll(columns, column => Eliminate(column, slack)), columns.Length - 1);
        Evidence[] byStar = [.. Enumerable.Range(0, stars).Select(_ => new Evidence(n))];
        var row = new double[n + 1];
        for (var i = 0; i < sightings.Length; i++)
        {
            Add(byStar[sightings[i].Star], sightings[i].Weight, k => columns[k][i].X);
            Add(byStar[sightings[i].Star], sightings[i].Weight, k => columns[k][i].Y);
        }

        for (var i = 0; i < 2 * frames; i++)
        {
            Add(byStar[0], 1 / (slack * slack), k => maps[k][i / 2].X[1 + i % 2]);
            Add(byStar[0], 1 / (slack * slack), k => maps[k][i / 2].Y[1 + i % 2]);
        }

        return byStar;

        void Add(Evidence evidence, double weight, Func<int, double> valueOf)
        {
            for (var k = 0; k <= n; k++)
            {
                row[k] = valueOf(k);
            }

            Simd.AddScaled(evidence.Target, weight * row[n], row.AsSpan(0, n));
            for (var k = 0; k < n; k++)
            {
                Simd.AddScaled(evidence.Normal.AsSpan(k * n, n), weight * row[k], row.AsSpan(0, n));
            }
        }
    }

    /// <summary>Takes from some shifts what the stars and the frames explain, by turns. Returns the frames' maps.</summary>
    private (Quad X, Quad Y)[] Eliminate(Point[] shifts, double slack)
    {
        var (maps, prior) = (new (Quad X, Quad Y)[frames], Vector256.Create(1e-9, 1 / (slack * slack), 1 / (slack * slack), 1));
        var (ofStars, ofFrames) = (new Matrix2[stars], Enumerable.Repeat(Matrix4.Diagonal(prior), frames).ToArray());
        foreach (var (star, frame, _, x, map, _, weight) in sightings)
        {
            ofStars[star] += weight * (Matrix2.Outer(new(map.XX, map.XY)) + Matrix2.Outer(new(map.YX, map.YY)));
            ofFrames[frame] += weight * new Matrix4(x, x[1] * x, x[2] * x, default);
        }

        (ofStars, ofFrames) = (Array.ConvertAll(ofStars, normal => normal.Inverse), Array.ConvertAll(ofFrames, normal => normal.Inverse));
        for (var sweep = 0; ; sweep++)
        {
            var (places, steps) = (new Point[stars], Array.ConvertAll(maps, map => (X: -prior * map.X, Y: -prior * map.Y)));
            foreach (var (i, seen) in sightings.Index())
            {
                places[seen.Star] += seen.Weight * (shifts[i].X * new Point(seen.Map.XX, seen.Map.XY) + shifts[i].Y * new Point(seen.Map.YX, seen.Map.YY));
            }

            foreach (var (i, seen) in sightings.Index())
            {
                shifts[i] -= seen.Map * (ofStars[seen.Star] * places[seen.Star]);
                steps[seen.Frame] = (steps[seen.Frame].X + seen.Weight * shifts[i].X * seen.Basis, steps[seen.Frame].Y + seen.Weight * shifts[i].Y * seen.Basis);
            }

            if (sweep == Sweeps)
            {
                return maps;
            }

            for (var frame = 0; frame < frames; frame++)
            {
                steps[frame] = (ofFrames[frame] * steps[frame].X, ofFrames[frame] * steps[frame].Y);
                maps[frame] = (maps[frame].X + steps[frame].X, maps[frame].Y + steps[frame].Y);
            }

            foreach (var (i, seen) in sightings.Index())
            {
                shifts[i] -= new Point(Vector256.Dot(steps[seen.Frame].X, seen.Basis), Vector256.Dot(steps[seen.Frame].Y, seen.Basis));
            }
        }
    }

    private readonly record struct Sighting(int Star, int Frame, Point Place, Quad Basis, Matrix2 Map, Point Offset, double Weight);
}
