(** The core's step, and the claim that is proved of it. The names are those of docs/proof.md.

    To know what Coq has proved, read this file and no other. It holds no proof.
    Every variable is a raw integer. Between two roundings a value is an exact rational. *)

From Coq Require Import List ZArith QArith Qround Qminmax.
Import ListNotations.
Local Coercion inject_Z : Z >-> Q.
Local Open Scope Q_scope.

(** * A design: the fields of design.json *)

Inductive name := _x | _t | _alpha | _b | _z | _h | _g | _d | _r | _k | _err | _P | _beta | _y | _score.

Record format := Format { signed : bool; integer_bits : Z; fraction_bits : nat }.

(** Sigmoid and tanh are tables. *)
Inductive activation := Identity | Relu | Table (step_bits value_bits : nat) (values : list Z).

Definition matrix := list (list Z).
Record state := State { P_of : matrix; beta_of : matrix }.

Record design := {
  inputs : nat; hidden : nat; outputs : nat;
  detects : bool;  (* the task is anomaly *)
  lean : bool;  (* the core has no saturators on its variables *)
  formats : name -> format;
  function : activation;
  leak_bits : nat; slack : Z;
  alpha : matrix; bias : list Z;
  initial : state; trained : option state }.

(** The words x and t are any integers. *)
Inductive request :=
  Train (x t : list Z) | Probe (x t : list Z) | Predict (x : list Z) | Threshold (raw : Z).

(** * Exact arithmetic *)

Definition two_to (bits : nat) : Z := 2 ^ Z.of_nat bits.
Definition clamp (low high raw : Z) : Z := Z.max low (Z.min high raw).
Definition each {A} (size : nat) (f : nat -> A) : list A := map f (seq 0 size).

(** f 0 + ... + f (size - 1). [Qred] only cancels a fraction. *)
Fixpoint sum (size : nat) (f : nat -> Q) : Q :=
  match size with O => 0 | S i => Qred (sum i f + f i) end.

(** A table is linear between its knots, and constant beyond them. Its middle knot stands at zero. *)
Definition activate (f : activation) (z : Q) : Q :=
  match f with
  | Identity => z
  | Relu => Qmax 0 z
  | Table step_bits value_bits values =>
      let count := Z.of_nat (length values) in
      let position := Qmax 0 (Qmin (count - 1)%Z (z * two_to step_bits + (count / 2)%Z)) in
      let knot := Qfloor position in
      let at_knot i : Q := nth (Z.to_nat i) values 0%Z in
      (at_knot knot + (at_knot (knot + 1)%Z - at_knot knot) * (position - knot)) / two_to value_bits
  end.

Section Core.
  Variable D : design.
  Local Notation n := (inputs D).
  Local Notation N := (hidden D).
  Local Notation m := (outputs D).

  (** * Fixed point *)

  Definition width v : Z := integer_bits (formats D v) + Z.of_nat (fraction_bits (formats D v)).
  Definition minimum v : Z := if signed (formats D v) then - 2 ^ (width v - 1) else 0.
  Definition maximum v : Z := 2 ^ (if signed (formats D v) then width v - 1 else width v) - 1.
  Definition saturate v : Z -> Z := clamp (minimum v) (maximum v).
  Definition wrap v (raw : Z) : Z := (raw - minimum v) mod 2 ^ width v + minimum v.
  Definition narrow v : Z -> Z := if lean D then wrap v else saturate v.
  Definition one v : Z := two_to (fraction_bits (formats D v)).
  Definition value v (raw : Z) : Q := raw / one v.

  (** To nearest, ties upward. *)
  Definition round v (exact : Q) : Z := Qfloor (exact * one v + (1 # 2)).

  (** A variable has the integers that rounding gave, in its format or not. They are narrowed when read. *)
  Definition variable : Type := name * list Z.
  Definition keep v size (exact : nat -> Q) : variable := (v, each size (fun i => round v (exact i))).
  Definition read (a : variable) (i : nat) : Q := value (fst a) (narrow (fst a) (nth i (snd a) 0%Z)).
  Definition entry v (rows : matrix) (i j : nat) : Q := read (v, nth i rows []) j.
  Local Notation "a .[ i ]" := (read a i%nat) (at level 2, format "a .[ i ]").

  (** The port clamps x and t to [0, 1]. *)
  Definition port v size (words : list Z) : variable :=
    (v, each size (fun i => clamp 0 (one v) (nth i words 0%Z))).

  (** * The step *)

  Definition mu : Q := 1 / two_to (leak_bits D).
  Definition s : Q := value _P (slack D).

  Definition weighted (x : variable) (j : nat) : Q :=
    sum n (fun i => x.[i] * entry _alpha (alpha D) i j) + (_b, bias D).[j].

  (** h, and z if there is one. *)
  Definition hidden_layer (x : variable) : variable * list variable :=
    match function D with
    | Identity => (keep _h N (weighted x), [])
    | f => let z := keep _z N (weighted x) in (keep _h N (fun j => activate f z.[j]), [z])
    end.

  Definition output (now : state) (h : variable) (j : nat) : Q :=
    sum N (fun i => h.[i] * entry _beta (beta_of now) i j).
  Definition error now h (t : variable) := keep _err m (fun j => t.[j] - output now h j).
  Definition score (err : variable) := keep _score 1 (fun _ => sum m (fun j => err.[j] * err.[j])).

  (** Division by zero overflows. *)
  Definition reciprocal (d : Q) : variable :=
    if Qeq_bool d 0 then (_r, [maximum _r + 1]%Z) else keep _r 1 (fun _ => 1 / d).

  Definition rows (now : state) : list variable := map (pair _P) (P_of now) ++ map (pair _beta) (beta_of now).

  (** The new state, and the variables on the way to it. *)
  Definition update (now : state) (h err : variable) : state * list variable :=
    let P := entry _P (P_of now) in
    let beta := entry _beta (beta_of now) in
    let g := keep _g N (fun i => sum N (fun j => P i j * h.[j])) in
    let d := keep _d 1 (fun _ => 1 + sum N (fun i => h.[i] * g.[i])) in
    let r := reciprocal d.[0] in
    let k := keep _k N (fun i => g.[i] * r.[0]) in
    let P' i j := (1 - mu) * (P i j - k.[Nat.min i j] * g.[Nat.max i j]) + (if (i =? j)%nat then s else 0) in
    let beta' i j := (1 - mu) * (beta i j + k.[i] * err.[j]) in
    let new := State (each N (fun i => each N (fun j => round _P (P' i j))))
                     (each N (fun i => each m (fun j => round _beta (beta' i j)))) in
    (new, [g; d; r; k] ++ rows new).

  (** What a request leaves, and every variable that it computes. *)
  Record outcome := Outcome { next : state; next_threshold : Z; computed : list variable }.

  (** A detector takes x for t, and drops the step of a sample whose score is above the threshold. *)
  Definition learn (now : state) (threshold : Z) (keeps : bool) (x t : list Z) : outcome :=
    let x := port _x n x in
    let t := if detects D then x else port _t m t in
    let (h, z) := hidden_layer x in
    let err := error now h t in
    let (new, others) := update now h err in
    let scores := if detects D then [score err] else [] in
    let is_above := existsb (fun a => threshold <? narrow _score (nth 0 (snd a) 0))%Z scores in
    Outcome (if keeps && negb is_above then new else now) threshold
            ([x; t] ++ z ++ [h; err] ++ scores ++ others).

  Definition predict (now : state) (x : list Z) : list variable :=
    let x := port _x n x in
    let (h, z) := hidden_layer x in
    [x] ++ z ++ [h] ++ if detects D then let err := error now h x in [err; score err]
                       else [keep _y m (output now h)].

  Definition step (now : state) (threshold : Z) (asked : request) : outcome :=
    match asked with
    | Train x t => learn now threshold true x t
    | Probe x t => learn now threshold false x t
    | Predict x => Outcome now threshold (predict now x)
    | Threshold raw => Outcome now (saturate _score raw) []
    end.

  Fixpoint run (now : state) (threshold : Z) (requests : list request) : list outcome :=
    match requests with
    | [] => []
    | asked :: later => let o := step now threshold asked in o :: run (next o) (next_threshold o) later
    end.

  (** * The claim *)

  Definition fits (a : variable) : Prop :=
    Forall (fun raw => minimum (fst a) <= raw <= maximum (fst a))%Z (snd a).

  Definition never_overflows_from (start : state) : Prop :=
    forall threshold requests, Forall (fun o => Forall fits (computed o)) (run start threshold requests).

  Definition constants : list variable := (_b, bias D) :: map (pair _alpha) (alpha D).

  (** What each design's Instance.v proves. *)
  Definition never_overflows : Prop :=
    Forall fits constants /\
    forall start, start = initial D \/ Some start = trained D ->
      Forall fits (rows start) /\ never_overflows_from start.
End Core.

(** The same design, with saturators. *)
Definition saturating (D : design) : design := {|
  inputs := inputs D; hidden := hidden D; outputs := outputs D; detects := detects D; lean := false;
  formats := formats D; function := function D; leak_bits := leak_bits D; slack := slack D;
  alpha := alpha D; bias := bias D; initial := initial D; trained := trained D |}.

(** What a lean design's Instance.v proves too: it computes just what the core with saturators does. *)
Definition needs_no_saturators (D : design) : Prop :=
  forall start, start = initial D \/ Some start = trained D ->
    forall threshold requests, run (saturating D) start threshold requests = run D start threshold requests.
