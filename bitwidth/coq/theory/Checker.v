(** The checker, as a boolean function. It decides the conditions marked (check) in docs/proof.md.

    Nothing here is trusted: Soundness.v proves that a design which it accepts never overflows. *)

From Coq Require Import String List ZArith QArith Qround Qminmax Qabs.
From Oselm Require Import Step.
Import ListNotations.
Local Coercion inject_Z : Z >-> Q.
Local Open Scope Q_scope.

Record certificate := {
  floor : Q; headroom : Q; radius : Q; norm : Q;
  h_weights : list Q; q_weights : list Q; slopes : list Q }.

(** Shows that M is positive definite: scale M - L L^T is diagonally dominant. *)
Record factor := Factor { scale : Q; lower : matrix }.

(** A vector: the [numerators] times the [unit]. *)
Record scaled := Scaled { unit : Q; numerators : list Z }.

(** For each column v of beta, a vector near P^-1 v. *)
Record state_witness := { of_ceiling : factor; of_floor : factor; of_columns : list scaled }.

(** The [inverses] are those of the weights, rounded upward. *)
Record weights_witness := { inverses : scaled; of_rest : factor }.

Record witness := {
  of_initial : state_witness; of_trained : option state_witness; of_norm : factor;
  of_h_weights : weights_witness; of_q_weights : weights_witness }.

(** * Tools *)

Definition all (size : nat) (test : nat -> bool) : bool := forallb test (seq 0 size).
Definition cell (M : matrix) (i j : nat) : Z := nth j (nth i M []) 0%Z.
Definition diagonal (x : Q) (i j : nat) : Q := if (i =? j)%nat then x else 0.
Definition less (x y : Q) : bool := negb (Qle_bool y x).
Definition square (x : Q) : Q := x * x.
Definition count (size : nat) : Q := Z.of_nat size.

(** The next multiple of 2^-200 above the square root. *)
Definition root (x : Q) : Q :=
  (Z.sqrt (Qfloor (x * (two_to 200 * two_to 200)%Z)) + 1)%Z / two_to 200.

Fixpoint inner (a b : list Z) : Z :=
  match a, b with x :: a, y :: b => x * y + inner a b | _, _ => 0 end%Z.

(** X Y^T. *)
Definition product (size : nat) (X Y : matrix) : matrix :=
  each size (fun i => each size (fun j => inner (nth i X []) (nth j Y []))).

Fixpoint total (size : nat) (f : nat -> Z) : Z := match size with O => 0 | S i => total i f + f i end%Z.

(** The 2 covers what the two floors drop. *)
Definition definite (size : nat) (M : nat -> nat -> Q) (w : factor) : bool :=
  let L := each size (fun i => firstn size (nth i (lower w) [])) in
  let E := each size (fun i => each size (fun j =>
    Qfloor (scale w * M i j) - inner (nth i L []) (nth j L []))%Z) in
  less 0 (scale w) &&
  all size (fun i => total size (fun j => Z.abs (cell E i j) + Z.abs (cell E j i) + 2) <? 4 * cell E i i)%Z.

(** Between and beyond these points an activation is linear. *)
Definition corners (f : activation) : list Q :=
  match f with
  | Identity => []
  | Relu => [0]
  | Table step_bits _ values =>
      each (length values) (fun i => (Z.of_nat i - Z.of_nat (length values) / 2)%Z / two_to step_bits)
  end.

Definition least (first : Q) (others : list Q) : Q := fold_right Qmin first others.
Definition greatest (first : Q) (others : list Q) : Q := fold_right Qmax first others.

(** The least and the greatest of f(z) - a z from [low] to [high]. [graph] has each corner with its f. *)
Definition extremes (f : activation) (graph : list (Q * Q)) (a low high : Q) : Q * Q :=
  let inside := filter (fun point => Qle_bool low (fst point) && Qle_bool (fst point) high) graph in
  let first := activate f low - a * low in
  let others := map (fun point => snd point - a * fst point) ((high, activate f high) :: inside) in
  (least first others, greatest first others).

(** Before its rounding, h_j is within [spread] of [slope] (x alpha + b)_j + [offset]. *)
Record node := Node { slope : Q; offset : Q; spread : Q; z_fits : bool; h_fits : bool }.

Record bounds := {
  H : Q; q : Q; p : Q; Lambda : Q; delta : Q; eta : Q; r_max : Q; k_error : Q; g_max : Q;
  epsilon_k : Q; epsilon : Q; w : Q }.

Section Checker.
  Variables (D : design) (C : certificate).
  Local Notation n := (inputs D).
  Local Notation N := (hidden D).
  Local Notation m := (outputs D).
  Local Notation c := (headroom C).
  Local Notation R := (radius C).
  Local Notation P0 := (entry D _P (P_of (initial D))).

  Definition u v : Q := (1 # 2) / one D v.
  Definition rho : Q := 1 + u _err.

  (** Whether a format holds every multiple of its LSB in a range. *)
  Definition covers v (low high : Q) : bool :=
    (minimum D v <=? Qceiling (low * one D v))%Z && (Qfloor (high * one D v) <=? maximum D v)%Z.

  Definition stored (a : variable) : bool :=
    forallb (fun raw => (minimum D (fst a) <=? raw) && (raw <=? maximum D (fst a)))%Z (snd a).

  Definition integers v (M : matrix) : matrix :=
    each N (fun i => each N (fun j => narrow D v (cell M i j))).

  (** * Step 0 *)

  (** With v = P x + e, the norm of v under P^-1 is at most sqrt (x P x) + |e| / sqrt floor. *)
  Definition column_inside (P : matrix) (v : nat -> Q) (x : scaled) : bool :=
    let Px := each N (fun i => unit x * value D _P (inner (nth i P []) (numerators x))) in
    let e i := v i - nth i Px 0 in
    Qle_bool (root (sum N (fun i => unit x * nth i (numerators x) 0%Z * nth i Px 0))
              + root (sum N (fun i => e i * e i) / floor C)) R.

  Definition state_conditions (now : state) (W : state_witness) : list (string * bool) :=
    let P := entry D _P (P_of now) in
    let raw := integers _P (P_of now) in
    [ ("formats", forallb stored (rows now));
      ("symmetry", all N (fun i => all N (fun j => Qeq_bool (P i j) (P j i))));
      ("invariant 1", definite N (fun i j => P0 i j + diagonal c i j - P i j) (of_ceiling W));
      ("invariant 2", definite N (fun i j => P i j - diagonal (floor C) i j) (of_floor W));
      ("invariant 3", all m (fun j =>
         column_inside raw (fun i => entry D _beta (beta_of now) i j) (nth j (of_columns W) (Scaled 0 []))))
    ]%string.

  (** * Step 1 *)

  Definition centre (j : nat) : Q :=
    Qred (read D (_b, bias D) j + sum n (fun i => entry D _alpha (alpha D) i j) * (1 # 2)).
  Definition reach (j : nat) : Q := sum n (fun i => Qabs (entry D _alpha (alpha D) i j)) * (1 # 2).
  Definition is_linear : bool := match function D with Identity => true | _ => false end.

  Definition node_of (graph : list (Q * Q)) (j : nat) : node :=
    if is_linear then Node 1 0 0 true (covers _h (centre j - reach j - u _h) (centre j + reach j + u _h))
    else
      let low := Qred (centre j - reach j - u _z) in
      let high := Qred (centre j + reach j + u _z) in
      let a := nth j (slopes C) 0 in
      let rest := extremes (function D) graph a low high in
      let f := extremes (function D) graph 0 low high in
      Node a (Qred ((snd rest + fst rest) * (1 # 2))) (Qred ((snd rest - fst rest) * (1 # 2) + Qabs a * u _z))
           (covers _z low high) (covers _h (fst f - u _h) (snd f + u _h)).

  Definition graph_of (f : activation) : list (Q * Q) := map (fun z => (z, Qred (activate f z))) (corners f).
  Definition nodes : list node := each N (node_of (graph_of (function D))).
  Definition terms : nat := S n + if is_linear then 0 else N.

  Definition A_entry (nodes : list node) (i j : nat) : Q :=
    let it := nth j nodes (Node 0 0 0 false false) in
    if (i <? n)%nat then slope it * entry D _alpha (alpha D) i j * (1 # 2)
    else if (i =? n)%nat then slope it * centre j + offset it
    else diagonal (spread it) (i - S n) j.

  (** The columns of A as integers over one denominator, and whether that is exact. *)
  Definition A_integers (nodes : list node) : matrix * positive * bool :=
    let A := each N (fun j => each terms (fun i => Qred (A_entry nodes i j))) in
    let common := fold_right (fun x => Pos.max (Qden x)) 1%positive (concat A) in
    let raw := each N (fun j => each terms (fun i => Qfloor (nth i (nth j A []) 0 * Zpos common))) in
    (raw, common,
     all N (fun j => all terms (fun i => Qeq_bool (cell raw j i # common) (nth i (nth j A []) 0)))).

  (** W is above A M A^T just if M is above M A^T W^-1 A M, which has only one row per node.
      A diagonal V that is at least W^-1 stands for it. *)
  Definition inverts (weights : list Q) (V : scaled) : bool :=
    (length weights =? terms)%nat &&
    all terms (fun i => less 0 (nth i weights 0) &&
                        Qle_bool 1 (unit V * nth i (numerators V) 0%Z * nth i weights 0)).

  (** A^T V A, in integers. *)
  Definition weighed (A : matrix) (V : scaled) : matrix :=
    product N A (each N (fun j => each terms (fun i => nth i (numerators V) 0 * cell A j i)%Z)).

  Definition weight_conditions (nodes : list node) (for_h for_q : weights_witness) : list (string * bool) :=
    let '(A, common, is_exact) := A_integers nodes in
    let P := integers _P (P_of (initial D)) in
    let G := weighed A (inverses for_h) in
    let PGP := product N P (product N P (weighed A (inverses for_q))) in
    let G_unit := Qred (unit (inverses for_h) / square (Zpos common)) in
    let PGP_unit := Qred (unit (inverses for_q) / square (Zpos common) / square (one D _P)) in
    [ ("slopes", is_exact && (is_linear || (length (slopes C) =? N)%nat));
      ("h_weights", inverts (h_weights C) (inverses for_h) &&
                    definite N (fun i j => diagonal 1 i j - G_unit * cell G i j) (of_rest for_h));
      ("q_weights", inverts (q_weights C) (inverses for_q) &&
                    definite N (fun i j => P0 i j - PGP_unit * cell PGP i j) (of_rest for_q)) ]%string.

  (** * Steps 1 to 6: the bounds *)

  Definition trace (weights : list Q) : Q := sum terms (fun i => nth i weights 0).

  Definition bounds_of : bounds :=
    let H := Qred (root (trace (h_weights C)) + root (count N) * u _h) in
    let q := Qred (square (Qred (root (trace (q_weights C)) + root (norm C) * (root (count N) * u _h)))
                   + c * square H) in
    let p := Qred (greatest (P0 0 0)%nat (each N (fun i => P0 i i)) + c) in
    let Lambda := Qred (norm C + c) in
    let delta := Qred (root (count N) * u _g) in
    let eta := Qred (delta * H + u _d) in
    let r_max := Qred (1 / (1 - eta) + u _r) in
    let k_error := Qred (root (count N) * u _k) in
    let g_max := root (Lambda * q) in
    let epsilon_k := Qred (root Lambda * eta / (3 * (1 - eta)) + g_max * u _r + r_max * delta + k_error) in
    let epsilon :=
      Qred (Qred (Lambda * (eta / (4 * (1 - eta)) + q * u _r))
            + Qred (delta * (root Lambda / (1 - eta) + 2 * g_max * u _r))
            + r_max * square delta + root 2 * k_error * (g_max + delta) + count N * u _P) in
    let w := Qred (u _beta * root (count N / floor C)) in
    Build_bounds H q p Lambda delta eta r_max k_error g_max epsilon_k epsilon w.

  Definition scalar_conditions (B : bounds) : list (string * bool) :=
    let growth := (1 - mu D) * (1 + square (epsilon_k B) * (1 / floor C + square (H B)) * (1 + q B)) in
    [ ("step 2: eta < 1", less (eta B) 1);
      ("step 3: the slack outweighs the rounding", less (epsilon B) (s D));
      ("step 4: P keeps its ceiling", Qle_bool (s D + epsilon B) (mu D * c));
      ("step 5: P keeps its floor",
       Qle_bool (floor C) ((1 - mu D) * floor C / (1 + floor C * square (H B)) + s D - epsilon B));
      ("step 6: beta keeps its radius", Qle_bool (root (growth * (square R + square rho)) + w B) R) ]%string.

  (** * Step 7 *)

  Definition covers_magnitude v (most : Q) : bool := covers v (- most) most.
  Definition err_max (B : bounds) : Q := rho + root (q B) * R.

  Definition range_conditions (B : bounds) : list (string * bool) :=
    [ ("x", covers _x 0 1);
      ("t", covers _t 0 1);
      ("g", covers_magnitude _g (root (p B * q B) + u _g));
      ("d", covers _d (1 - eta B) (1 + q B + eta B));
      ("r", covers _r 0 (r_max B));
      ("k", covers_magnitude _k (root (p B) * (1 # 2) + epsilon_k B));
      ("err", covers_magnitude _err (err_max B));
      ("P", covers_magnitude _P (p B));
      ("beta", covers_magnitude _beta (root (p B) * R));
      ("y", detects D || covers_magnitude _y (root (q B) * R + u _y));
      ("score", negb (detects D) || covers _score 0 (count m * square (err_max B) + u _score)) ]%string.

  (** * All together *)

  Definition titled (title : string) (group : list (string * bool)) : list (string * bool) :=
    map (fun it => (String.append title (fst it), snd it)) group.

  Definition trained_conditions (W : option state_witness) : list (string * bool) :=
    match trained D, W with
    | None, _ => []
    | Some now, Some W => state_conditions now W
    | Some _, None => [("witness"%string, false)]
    end.

  Definition conditions (W : witness) : list (string * bool) :=
    let nodes := nodes in
    let B := bounds_of in
    [ ("the certificate is positive", less 0 (floor C) && less 0 c && less 0 R && less 0 (norm C));
      ("a detector has one output per input", negb (detects D) || (m =? n)%nat);
      ("the formats of alpha and b", forallb stored (constants D)) ]%string
    ++ titled "step 0: the initial state's " (state_conditions (initial D) (of_initial W))
    ++ titled "step 0: the trained state's " (trained_conditions (of_trained W))
    ++ [ ("step 0: norm", definite N (fun i j => diagonal (norm C) i j - P0 i j) (of_norm W)) ]%string
    ++ titled "step 1: " (weight_conditions nodes (of_h_weights W) (of_q_weights W))
    ++ scalar_conditions B
    ++ titled "step 7: the format of "
         (("z"%string, forallb z_fits nodes) :: ("h"%string, forallb h_fits nodes) :: range_conditions B).

  Definition check (W : witness) : bool := forallb snd (conditions W).

  (** The names of the conditions that do not hold. *)
  Definition failures (W : witness) : list string :=
    map fst (filter (fun it => negb (snd it)) (conditions W)).
End Checker.
