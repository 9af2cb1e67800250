(** From the rationals of the step and of the checker to the reals: a rounding moves a value by at most u. *)

From Coq Require Import List ZArith QArith Qround Qminmax Qabs Qreals Reals Lra Lia.
From Oselm Require Import Algebra Step Wrapping Checker.
Coercion Q2R : Q >-> R.
Local Open Scope R_scope.

(** * Lists and tests *)

Lemma nth_each {A} n (f : nat -> A) i default : (i < n)%nat -> nth i (each n f) default = f i.
Proof.
  intros; unfold each.
  rewrite (nth_indep _ _ (f O)), map_nth, seq_nth; rewrite ?map_length, ?seq_length; easy.
Qed.

Lemma length_each {A} n (f : nat -> A) : length (each n f) = n.
Proof. unfold each; now rewrite map_length, seq_length. Qed.

Lemma in_each {A} n (f : nat -> A) x : In x (each n f) <-> exists i, f i = x /\ (i < n)%nat.
Proof.
  unfold each; rewrite in_map_iff.
  split; intros (i & ? & I); exists i; rewrite in_seq in *; split; easy || lia.
Qed.

Lemma Forall_each {A} (good : A -> Prop) n f :
  (forall i, (i < n)%nat -> good (f i)) -> Forall good (each n f).
Proof. intros G; apply Forall_forall; intros x (i & <- & ?)%in_each; auto. Qed.

Lemma all_true n test : all n test = true -> forall i, (i < n)%nat -> test i = true.
Proof. unfold all; rewrite forallb_forall; intros A i ?; apply A, in_seq; lia. Qed.

Fixpoint hold {A} (conditions : list (A * bool)) : Prop :=
  match conditions with nil => True | (_, found) :: others => found = true /\ hold others end.

Lemma all_hold {A} (conditions : list (A * bool)) : forallb snd conditions = true -> hold conditions.
Proof. induction conditions as [| [] ?]; [easy | intros []%andb_prop; split; auto]. Qed.

Lemma at_most x y : Qle_bool x y = true -> x <= y.
Proof. intros; now apply Qle_Rle, Qle_bool_iff. Qed.

Lemma less_than x y : less x y = true -> x < y.
Proof.
  unfold less; intros L; apply Qlt_Rlt, Qnot_le_lt; intros E%Qle_bool_iff; now rewrite E in L.
Qed.

Lemma equal x y : Qeq_bool x y = true -> Q2R x = y.
Proof. intros; now apply Qeq_eqR, Qeq_bool_iff. Qed.

(** * Each operation on rationals is that on reals *)

Lemma real_integer z : Q2R (inject_Z z) = IZR z.
Proof. unfold Q2R; simpl; lra. Qed.

Lemma real_whole z : Q2R (z # 1) = IZR z.
Proof. apply real_integer. Qed.

Lemma real_half : Q2R (1 # 2) = / 2.
Proof. unfold Q2R; simpl; lra. Qed.

Lemma real_red x : Q2R (Qred x) = x.
Proof. apply Qeq_eqR, Qred_correct. Qed.

Lemma real_div x y : Q2R (x / y) = x / y.
Proof.
  destruct (Qeq_dec y 0) as [E | ?]; [| now apply Q2R_div].
  rewrite (Qeq_eqR (x / y) (x * 0)), Q2R_mult, (Qeq_eqR _ _ E), real_whole by now rewrite E.
  unfold Rdiv; now rewrite Rinv_0.
Qed.

Lemma real_max x y : Q2R (Qmax x y) = Rmax x y.
Proof.
  destruct (Q.max_spec_le x y) as [[L E] | [L E]]; apply Qle_Rle in L;
    rewrite (Qeq_eqR _ _ E); [rewrite Rmax_right | rewrite Rmax_left]; easy.
Qed.

Lemma real_min x y : Q2R (Qmin x y) = Rmin x y.
Proof.
  destruct (Q.min_spec_le x y) as [[L E] | [L E]]; apply Qle_Rle in L;
    rewrite (Qeq_eqR _ _ E); [rewrite Rmin_left | rewrite Rmin_right]; easy.
Qed.

Lemma real_abs x : Q2R (Qabs x) = Rabs x.
Proof.
  apply Qabs_case; intros L%Qle_Rle; rewrite real_whole in L;
    [rewrite Rabs_pos_eq | rewrite Q2R_opp, Rabs_left1]; easy.
Qed.

Lemma real_square x : Q2R (square x) = x * x.
Proof. apply Q2R_mult. Qed.

Lemma real_count n : Q2R (count n) = INR n.
Proof. unfold count; now rewrite real_integer, INR_IZR_INZ. Qed.

Lemma real_diagonal x i j : Q2R (diagonal x i j) = x * eye i j.
Proof. unfold diagonal, eye; destruct (i =? j)%nat; rewrite ?real_whole; ring. Qed.

(** Rewrites only where the operation is written out, so that no definition is unfolded. *)
Ltac real :=
  repeat match goal with
  | |- context [Q2R (?x + ?y)] => rewrite (Q2R_plus x y)
  | |- context [Q2R (?x - ?y)] => rewrite (Q2R_minus x y)
  | |- context [Q2R (?x * ?y)] => rewrite (Q2R_mult x y)
  | |- context [Q2R (?x / ?y)] => rewrite (real_div x y)
  | |- context [Q2R (- ?x)] => rewrite (Q2R_opp x)
  | |- context [Q2R (Qred ?x)] => rewrite (real_red x)
  | |- context [Q2R (Qmax ?x ?y)] => rewrite (real_max x y)
  | |- context [Q2R (Qmin ?x ?y)] => rewrite (real_min x y)
  | |- context [Q2R (Qabs ?x)] => rewrite (real_abs x)
  | |- context [Q2R (square ?x)] => rewrite (real_square x)
  | |- context [Q2R (count ?n)] => rewrite (real_count n)
  | |- context [Q2R (diagonal ?x ?i ?j)] => rewrite (real_diagonal x i j)
  | |- context [Q2R (inject_Z ?z)] => rewrite (real_integer z)
  | |- context [Q2R (?z # 1)] => rewrite (real_whole z)
  | |- context [Q2R (1 # 2)] => rewrite real_half
  end.

Tactic Notation "real" "in" hyp(fact) := revert fact; real; intros fact.

Lemma real_sum n f g : (forall i, (i < n)%nat -> Q2R (f i) = g i) -> Q2R (sum n f) = rsum n g.
Proof. induction n; intros; cbn [sum rsum]; real; [easy | f_equal; auto]. Qed.

Lemma real_dot n x y : Q2R (sum n (fun i => x i * y i)%Q) = dot n (fun i => x i) (fun i => y i).
Proof. apply real_sum; intros; now real. Qed.

Lemma real_floor (x : Q) : IZR (Qfloor x) <= x < IZR (Qfloor x) + 1.
Proof.
  rewrite <- plus_IZR, <- !real_integer; split; [apply Qle_Rle, Qfloor_le | apply Qlt_Rlt, Qlt_floor].
Qed.

Lemma below_floor z (x : Q) : IZR z <= x -> (z <= Qfloor x)%Z.
Proof. intros; pose proof (real_floor x). apply Z.lt_succ_r, lt_IZR; rewrite succ_IZR; lra. Qed.

Lemma two_to_positive bits : 0 < IZR (two_to bits).
Proof. apply IZR_lt, Z.pow_pos_nonneg; lia. Qed.

Lemma root_above (x : Q) : sqrt x <= root x.
Proof.
  unfold root. pose proof (two_to_positive 200) as T. generalize dependent (two_to 200); intros t T.
  pose proof (real_floor (x * inject_Z (t * t))) as [_ F]. set (f := Qfloor _) in *. real in F. real.
  assert (S : (0 <= Z.sqrt f + 1 /\ f + 1 <= (Z.sqrt f + 1) * (Z.sqrt f + 1))%Z).
  { pose proof (Z.sqrt_nonneg f).
    destruct (Z.le_gt_cases 0 f) as [G | ?]; [apply Z.sqrt_spec in G; cbv zeta in G |]; nia. }
  destruct S as [S0%IZR_le S1%IZR_le]. rewrite mult_IZR in *; rewrite (plus_IZR f) in S1.
  set (y := IZR (Z.sqrt f + 1)) in *.
  apply sqrt_le; [apply Rmult_le_pos; [easy | now left; apply Rinv_0_lt_compat] |].
  apply Rmult_le_reg_r with (IZR t * IZR t); [now apply Rmult_lt_0_compat |].
  replace (y / IZR t * (y / IZR t) * (IZR t * IZR t)) with (y * y) by (field; lra). lra.
Qed.

Lemma root_of (x : Q) y : y <= x -> sqrt y <= root x.
Proof. intros; eapply Rle_trans; [apply sqrt_le_1_alt; eassumption | apply root_above]. Qed.

Lemma least_below first others x : In x (first :: others) -> least first others <= x.
Proof.
  unfold least; induction others as [| y others IH]; cbn [fold_right In] in *; real;
  [intros [-> | []]; lra |].
  intros [? | [-> | ?]]; [| apply Rmin_l |]; (eapply Rle_trans; [apply Rmin_r | auto]).
Qed.

Lemma greatest_above first others (x : Q) : In x (first :: others) -> x <= greatest first others.
Proof.
  unfold greatest; induction others as [| y others IH]; cbn [fold_right In] in *; real;
  [intros [-> | []]; lra |].
  intros [? | [-> | ?]]; [| apply Rmax_l |]; (eapply Rle_trans; [| apply Rmax_r]; auto).
Qed.

(** * Fixed point *)

Section FixedPoint.
  Variable D : design.

  Definition vector (a : variable) (i : nat) : R := read D a i.
  Definition table v (M : matrix) (i j : nat) : R := entry D v M i j.

  (** The format holds this value, if it is a multiple of the LSB. *)
  Definition safe v (y : R) := forall raw, Q2R (value D v raw) = y -> (minimum D v <= raw <= maximum D v)%Z.

  (** All that the proof knows of rounding. *)
  Definition rounds v n (y x : nat -> R) :=
    near n y x (u D v) /\ forall i, (i < n)%nat -> 0 <= x i -> 0 <= y i.

  Lemma one_positive v : 0 < IZR (one D v).
  Proof. apply two_to_positive. Qed.

  Lemma lsb_positive v : 0 < / IZR (one D v).
  Proof. apply Rinv_0_lt_compat, one_positive. Qed.

  Lemma u_positive v : 0 <= u D v.
  Proof. unfold u; real; pose proof (lsb_positive v); lra. Qed.

  Lemma value_scaled v raw : value D v raw * IZR (one D v) = IZR raw.
  Proof. unfold value; real; pose proof (one_positive v); field; lra. Qed.

  Lemma round_near v x y : Q2R x = y -> Rabs (value D v (round D v x) - y) <= u D v.
  Proof.
    intros <-; pose proof (real_floor (x * inject_Z (one D v) + (1 # 2))) as F;
    fold (round D v x) in F; real in F.
    pose proof (one_positive v); pose proof (lsb_positive v). unfold value, u; real.
    replace (_ - x) with ((IZR (round D v x) - x * IZR (one D v)) * / IZR (one D v)) by (field; lra).
    apply abs_mul; apply abs_le; lra.
  Qed.

  Lemma round_positive v (x : Q) : 0 <= x -> 0 <= value D v (round D v x).
  Proof.
    intros X; unfold value; real. apply Rmult_le_pos; [| left; apply lsb_positive].
    apply IZR_le, below_floor; real. pose proof (one_positive v); nra.
  Qed.

  Lemma round_ext v (x y : Q) : Q2R x = y -> round D v x = round D v y.
  Proof. intros E%eqR_Qeq; unfold round; now rewrite E. Qed.

  Lemma covers_safe v (low high : Q) y : covers D v low high = true -> low <= y <= high -> safe v y.
  Proof.
    intros [Low%Z.leb_le High%Z.leb_le]%andb_prop [] raw <-.
    pose proof (one_positive v); pose proof (value_scaled v raw).
    assert (raw <= Qfloor (high * inject_Z (one D v)))%Z by (apply below_floor; real; nra).
    assert (- raw <= Qfloor (- (low * inject_Z (one D v))))%Z
      by (apply below_floor; rewrite opp_IZR; real; nra).
    unfold Qceiling in Low; lia.
  Qed.

  Lemma magnitude_safe v (most : Q) y : covers_magnitude D v most = true -> Rabs y <= most -> safe v y.
  Proof. intros Covers ?%abs_le; apply (covers_safe _ _ _ _ Covers); now real. Qed.

  Lemma stored_fits a : forallb (stored D) a = true -> Forall (fits D) a.
  Proof.
    unfold stored, fits; rewrite forallb_forall; intros S; apply Forall_forall; intros x X%S.
    rewrite forallb_forall in X; apply Forall_forall; intros raw ?%X; lia.
  Qed.

  (** Where every value is safe, narrowing does not act. *)
  Lemma unsaturated v n raw : (forall i, (i < n)%nat -> safe v (value D v (raw i))) ->
    fits D (v, each n raw) /\ forall i, (i < n)%nat -> vector (v, each n raw) i = value D v (raw i).
  Proof.
    intros S; split; [apply Forall_each; intros i I; now apply (S i I) |].
    intros i I; unfold vector, read; cbn [fst snd]; rewrite nth_each by easy. do 2 f_equal.
    apply narrow_fits, (S i I _ eq_refl).
  Qed.

  Lemma unsaturated_rows v n m raw :
    (forall i j, (i < n)%nat -> (j < m)%nat -> safe v (value D v (raw i j))) ->
    let M := each n (fun i => each m (raw i)) in
    Forall (fits D) (map (pair v) M) /\
    forall i j, (i < n)%nat -> (j < m)%nat -> table v M i j = value D v (raw i j).
  Proof.
    intros S M; split; [apply Forall_map, Forall_each; intros; apply unsaturated; auto |].
    intros; unfold table, entry, M; rewrite nth_each by easy; apply unsaturated; auto.
  Qed.

  (** If any rounding of x would be safe, then the variable fits, and is a rounding of x. *)
  Lemma kept v n (exact : nat -> Q) x : (forall i, (i < n)%nat -> Q2R (exact i) = x i) ->
    (forall y, rounds v n y x -> forall i, (i < n)%nat -> safe v (y i)) ->
    fits D (keep D v n exact) /\ rounds v n (vector (keep D v n exact)) x.
  Proof.
    intros E S. assert (Y : rounds v n (fun i => value D v (round D v (exact i))) x).
    { split; intros i I; rewrite <- (E i I); [now apply round_near | apply round_positive]. }
    destruct (unsaturated v n _ (S _ Y)) as [? Same].
    split; [easy | split; intros i I; unfold keep; rewrite Same by easy; now apply Y].
  Qed.

  Lemma port_clamps v n words : covers D v 0 1 = true ->
    fits D (port D v n words) /\ forall i, (i < n)%nat -> 0 <= vector (port D v n words) i <= 1.
  Proof.
    intros Covers. assert (B : forall raw, 0 <= value D v (clamp 0 (one D v) raw) <= 1).
    { intros; pose proof (value_scaled v (clamp 0 (one D v) raw)). pose proof (one_positive v) as One.
      assert (0 <= IZR (clamp 0 (one D v) raw) <= IZR (one D v)); [| nra].
      apply lt_IZR in One; split; apply IZR_le; unfold clamp; lia. }
    destruct (unsaturated v n (fun i => clamp 0 (one D v) (nth i words 0%Z))) as [? Same].
    - intros; apply (covers_safe _ _ _ _ Covers); real; apply B.
    - split; [easy | intros; unfold port; now rewrite Same].
  Qed.
End FixedPoint.
