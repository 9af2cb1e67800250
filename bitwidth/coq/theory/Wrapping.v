(** Where every variable fits its format, to wrap is to saturate. So a lean core computes the same. *)

From Coq Require Import List ZArith Lia FunctionalExtensionality.
From Oselm Require Import Step.
Import ListNotations.
Local Open Scope Z_scope.

Lemma narrow_fits D v raw : minimum D v <= raw <= maximum D v -> narrow D v raw = raw.
Proof.
  unfold narrow, wrap, saturate, clamp; intros Fits; destruct (lean D); [| lia].
  rewrite Z.mod_small; [lia |]. unfold minimum, maximum in *; destruct (signed _); [| lia].
  destruct (Z_lt_le_dec (width D v - 1) 0) as [Short | Long]; [rewrite Z.pow_neg_r in Fits; lia |].
  replace (2 ^ width D v) with (2 * 2 ^ (width D v - 1)); [lia |].
  rewrite <- Z.pow_succ_r by easy; f_equal; lia.
Qed.

Section Lean.
  Variable D : design.
  Local Notation S := (saturating D).
  Local Notation all_fit := (Forall (fits D)).
  Hypothesis Zero : forall v, minimum D v <= 0 <= maximum D v.
  Hypothesis Constants : all_fit (constants D).

  Lemma narrow_same a i : fits D a -> narrow S (fst a) (nth i (snd a) 0) = narrow D (fst a) (nth i (snd a) 0).
  Proof.
    intros Fits. assert (minimum D (fst a) <= nth i (snd a) 0 <= maximum D (fst a)).
    { destruct (nth_in_or_default i (snd a) 0) as [Among | ->]; [| apply Zero].
      exact (proj1 (Forall_forall _ _) Fits _ Among). }
    now rewrite !narrow_fits.
  Qed.

  Lemma read_same a : fits D a -> read S a = read D a.
  Proof. intros Fits; extensionality i; unfold read; now rewrite narrow_same. Qed.

  Lemma entry_same v M : all_fit (map (pair v) M) -> entry S v M = entry D v M.
  Proof.
    intros Fit; extensionality i; unfold entry; rewrite read_same; [easy |].
    destruct (nth_in_or_default i M []) as [Among | ->]; [| constructor].
    exact (proj1 (Forall_forall _ _) Fit _ (in_map _ _ _ Among)).
  Qed.

  (* Or a tactic may try to compare the two designs by computing with them. *)
  Local Opaque read entry.

  (** What does not narrow is the same for both designs, by definition. *)
  Lemma keep_same : keep S = keep D. Proof. reflexivity. Qed.
  Lemma port_same : port S = port D. Proof. reflexivity. Qed.
  Lemma round_same : round S = round D. Proof. reflexivity. Qed.
  Lemma reciprocal_same : reciprocal S = reciprocal D. Proof. reflexivity. Qed.
  Lemma mu_same : mu S = mu D. Proof. reflexivity. Qed.
  Lemma s_same : s S = s D. Proof. reflexivity. Qed.

  Ltac alike :=
    rewrite ?reciprocal_same, ?keep_same, ?port_same, ?round_same, ?mu_same, ?s_same;
    cbn [saturating inputs hidden outputs detects function alpha bias].

  Ltac apart := repeat match goal with
    | Fit : Forall _ (_ ++ _) |- _ => apply Forall_app in Fit as [? ?]
    | Fit : Forall _ (_ :: _) |- _ => apply Forall_cons_iff in Fit as [? ?]
    end.

  Lemma layer_same x : fits D x -> all_fit (snd (hidden_layer D x)) -> hidden_layer S x = hidden_layer D x.
  Proof.
    intros X. assert (W : weighted S x = weighted D x).
    { pose proof Constants as C; unfold constants in C; apply Forall_cons_iff in C as [B A].
      unfold weighted; alike. now rewrite (read_same x X), (read_same _ B), (entry_same _ _ A). }
    unfold hidden_layer; rewrite W; alike.
    destruct (function D); cbn [snd]; intros Fit; [easy | |]; now rewrite (read_same _ (Forall_inv Fit)).
  Qed.

  Lemma output_same now h : all_fit (rows now) -> fits D h -> output S now h = output D now h.
  Proof. intros [_ Beta]%Forall_app H; unfold output; alike; now rewrite (read_same h H), (entry_same _ _ Beta). Qed.

  Lemma error_same now h t : all_fit (rows now) -> fits D h -> fits D t -> error S now h t = error D now h t.
  Proof. intros Now H T; unfold error; alike; now rewrite (read_same t T), output_same. Qed.

  Lemma score_same err : fits D err -> score S err = score D err.
  Proof. intros Err; unfold score; alike; now rewrite read_same. Qed.

  Lemma update_same now h err : all_fit (rows now) -> fits D h -> fits D err ->
    all_fit (snd (update D now h err)) -> update S now h err = update D now h err.
  Proof.
    intros [P Beta]%Forall_app H Err; unfold update; cbv zeta; cbn [snd]; intros [Fit _]%Forall_app; alike.
    rewrite (read_same h H), (read_same err Err), (entry_same _ _ P), (entry_same _ _ Beta).
    do 4 (apply Forall_cons_iff in Fit as [First Fit]; rewrite (read_same _ First); clear First). easy.
  Qed.

  Lemma learn_same now threshold keeps x t : all_fit (rows now) ->
    let o := learn D now threshold keeps x t in
    all_fit (computed o) -> learn S now threshold keeps x t = o /\ all_fit (rows (next o)).
  Proof.
    intros Now; unfold learn; alike. set (x' := port D _x _ _); set (t' := if detects D then x' else _).
    pose proof (layer_same x') as Layer; destruct (hidden_layer D x') as [h z].
    pose proof (update_same now h (error D now h t') Now) as Update.
    assert (New : let u := update D now h (error D now h t') in all_fit (snd u) -> all_fit (rows (fst u))).
    { unfold update; cbv zeta; cbn [fst snd]; now intros [_ ?]%Forall_app. }
    destruct (update D _ _ _) as [new others]; cbn [computed next fst snd] in *; intros Fit; apart.
    split; [| destruct (_ && _)%bool; auto].
    rewrite Layer, error_same, Update, score_same by easy.
    destruct (detects D); [apart; cbn [existsb] | easy].
    now rewrite (narrow_same (score D (error D now h t')) 0 : _ -> narrow S _score _ = narrow D _score _).
  Qed.

  Lemma predict_same now x : all_fit (rows now) -> all_fit (predict D now x) -> predict S now x = predict D now x.
  Proof.
    intros Now; unfold predict; alike. set (x' := port D _x _ _).
    pose proof (layer_same x') as Layer; destruct (hidden_layer D x') as [h z]; intros Fit; apart.
    rewrite Layer by easy. destruct (detects D); apart; now rewrite ?error_same, ?score_same, ?output_same.
  Qed.

  Theorem wrapping_equals_saturating requests : forall now threshold, all_fit (rows now) ->
    Forall (fun o => all_fit (computed o)) (run D now threshold requests) ->
    run S now threshold requests = run D now threshold requests.
  Proof.
    induction requests as [| asked later IH]; [easy |]; cbn [run].
    intros now threshold Now [Fit Later]%Forall_cons_iff.
    assert (let o := step D now threshold asked in step S now threshold asked = o /\ all_fit (rows (next o)))
      as [-> Next].
    { destruct asked; cbn [step] in *; [now apply learn_same | now apply learn_same | | easy].
      now rewrite predict_same. }
    now rewrite IH.
  Qed.
End Lean.

Definition holds_zero D v : bool := (minimum D v <=? 0) && (0 <=? maximum D v).

Theorem lean_is_enough D : (forall v, holds_zero D v = true) -> never_overflows D -> needs_no_saturators D.
Proof.
  intros Zero [Constants Never] start Start threshold requests. destruct (Never start Start) as [Rows Fit].
  apply wrapping_equals_saturating; [| easy | easy | apply Fit].
  intros v; specialize (Zero v); unfold holds_zero in Zero; lia.
Qed.
